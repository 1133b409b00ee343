// The feed of what changed and why.

import { $, fill, h } from "./dom.js";
import { empty } from "./format.js";
import { route, searchLink } from "./route.js";
import { addEvents, fold, redraw, store, wordsOf } from "./store.js";
import { eventRow } from "./telling.js";

const PAGE = 100;
const KINDS = {
  all: () => true,
  groups: (event) => event.group != null,
  targets: (event) => event.variable != null,
};

let most = PAGE;
let firstKept = 1; // the daemon has no event before this one

/** The newest events, as far back as none is missing. */
function unbroken() {
  const gap = store.events.findIndex((event, i) => event.id !== store.events[0].id - i);
  return gap < 0 ? store.events : store.events.slice(0, gap);
}

export function drawEvents({ search }) {
  if ($("event-search").value !== search) $("event-search").value = search;
  const [kind, words, known] = [$("event-kind").value, wordsOf(search), unbroken()];
  const matches = (event) => {
    event.folded ??= fold([event.text, ...(event.members ?? [])].join(" "));
    return KINDS[kind](event) && words.every((word) => event.folded.includes(word));
  };
  // The page holds the events about groups from further back.
  const events = (kind === "groups" ? store.events : known).filter(matches);
  const more = events.length > most || known.at(-1)?.id > firstKept;
  const none = store.events.length
    ? empty(null, more ? "None of the latest events matches." : "No event matches.")
    : empty(
        "Nothing has happened yet",
        "A group that appears, grows or ends shows here, as does a target that flips or jumps.",
      );
  fill(
    $("feed"),
    events.length
      ? h(
          "ol.events",
          events.slice(0, most).map((event) => eventRow(event, 5)),
        )
      : none,
  );
  $("earlier").hidden = !more;
}

$("earlier").addEventListener("click", async () => {
  most += PAGE;
  redraw();
  const before = unbroken().at(-1).id;
  const response = await fetch(`api/earlier?before=${before}`).catch(() => null);
  if (!response?.ok) return;
  const events = await response.json();
  if (events[0]?.id !== before - 1) firstKept = before;
  addEvents(events, store, true);
  redraw();
});
$("event-kind").addEventListener("change", redraw);
$("event-search").addEventListener("input", () => {
  history.replaceState(null, "", searchLink("events", $("event-search").value));
  most = PAGE;
  drawEvents(route());
});
