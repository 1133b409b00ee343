// What needs attention: troubled sources, news of groups, and large changes.

import { $, fill, h } from "./dom.js";
import { badge, count, empty, number, percent, said, term, text } from "./format.js";
import { searchLink, targetsLink } from "./route.js";
import { skew } from "./status.js";
import { keyOf, redraw, store } from "./store.js";
import { eventRow, isAbout } from "./telling.js";

const RECENT_MS = 3_600_000;
const STORM_MS = 60_000;
const SOURCES = 3; // of each kind
const GROUPS = 4;
const CHANGES = 5;
const URGENT = ["group_overturned", "group_appeared"];

let open = false; // on a phone, only the first few items show until this is set

export const recentEvents = () => store.events.filter(({ at }) => store.now - at < RECENT_MS);

/** The first of each that has the same key. */
function distinct(items, key) {
  const seen = new Set();
  return items.filter((item) => !seen.has(key(item)) && seen.add(key(item)));
}

export function drawAttention({ about }) {
  const events = about === null ? recentEvents() : store.events.filter((e) => isAbout(e, about));
  const ofGroups = events.filter(({ group }) => group != null);
  const ofTargets = events.filter(({ variable }) => variable != null);
  const changes = ofTargets.filter(({ kind }) => kind !== "target_appeared");
  const target = ({ variable, args }) => keyOf(variable, args);
  const sections = {
    Sources: about === null ? sources() : [],
    Hypotheses: (about === null ? groupNews(ofGroups) : ofGroups)
      .slice(0, GROUPS)
      .map((e) => eventRow(e, 2)),
    "Large changes": (about === null ? distinct(changes, target) : changes)
      .slice(0, CHANGES)
      .map((e) => eventRow(e, 1)),
  };
  if (!sections["Large changes"].length)
    sections["New targets"] = ofTargets.slice(0, 3).map((event) => eventRow(event, 1));
  const filled = Object.entries(sections).filter(([, rows]) => rows.length);
  const rows = filled.flatMap(([, each]) => each);
  rows.slice(2).forEach((row) => row.classList.add("later"));
  const drops = events.filter(
    ({ kind, at }) => kind === "events_dropped" && store.now - at < STORM_MS,
  );
  const dropped = drops.reduce((sum, event) => sum + event.count, 0);
  $("attention").classList.toggle("open", open);
  fill(
    $("attention"),
    h(
      "div.card-head",
      h("h2", about === null ? "Needs attention" : "What happened"),
      h("a", { href: searchLink("events", about) }, "All events"),
    ),
    dropped > 0 &&
      h(
        "p.notice.warn",
        h("strong", "A storm. "),
        `In the last minute, ${count(dropped, "change")} came too fast to be listed.`,
      ),
    filled.map(([title, each]) =>
      h(
        each[0].classList.contains("later") ? "section.later" : "section",
        { "data-key": title },
        h("h3", title),
        h("ol.events", each),
      ),
    ),
    !rows.length &&
      (about === null
        ? empty("All is quiet", "Nothing has changed much in the last hour.")
        : empty(null, "None of the latest events is about it.")),
    rows.length > 2 &&
      h(
        "button.quiet.unfold",
        { "aria-expanded": open },
        open ? "Show fewer" : `Show ${rows.length - 2} more`,
      ),
  );
}

/** For each group: that it has ended or is new, or else its latest change of members. */
function groupNews(events) {
  const latest = distinct(events, ({ group }) => group);
  const born = new Map(
    events
      .filter(({ kind }) => kind === "group_appeared")
      .reverse()
      .map((e) => [e.group, e]),
  );
  const news = latest.flatMap((event) => {
    const birth = store.groups.has(event.group) && born.get(event.group);
    return birth && birth !== event ? [birth, event] : [event];
  });
  const rank = ({ kind }) => (URGENT.includes(kind) ? 0 : 1);
  return news
    .sort((a, b) => rank(a) - rank(b) || b.id - a.id)
    .slice(0, GROUPS)
    .sort((a, b) => b.id - a.id);
}

const trouble = (key, tone, label, href, sentence, more) =>
  h(
    "li.event",
    { "data-key": `${label} ${key}`, "data-kind": label },
    h("div.tags", badge(tone, label)),
    h("a.details", { href }, "Details"),
    h("p.sentence", sentence),
    more && h("div.before", more),
  );

function sources() {
  const { skewed_sources: skewed = [], silent_sources: silent = [] } = store.status;
  const recent = (feed) =>
    (store.feeds[feed]?.items ?? []).filter(
      ({ received }) => store.now - 1000 * received < RECENT_MS,
    );
  const some = (list, label, row) => [
    ...list.slice(0, SOURCES).map(row),
    list.length > SOURCES &&
      trouble(
        "",
        "warn",
        label,
        label === "surprising" ? "#reports" : "#status",
        `And ${count(list.length - SOURCES, "more source")}.`,
      ),
  ];
  const sender = ({ source, variable, args }) =>
    source != null ? text(source) : term(variable, args);
  const surprises = [...Map.groupBy(recent("surprising"), sender)].sort(
    (a, b) => b[1].length - a[1].length,
  );
  const refused = recent("refused");
  let unanswered = 0;
  for (const { answer } of store.targets.values()) unanswered += answer.error ? 1 : 0;
  return [
    ...some(surprises, "surprising", ([source, reports]) =>
      trouble(
        source,
        "warn",
        "surprising",
        "#reports",
        [h("b", source), ` sent ${count(reports.length, "improbable report")}.`],
        [h("span", said(reports[0]), ` had a chance of ${percent(reports[0].probability)}`)],
      ),
    ),
    ...some(skewed, "skewed", ({ source, seconds }) =>
      trouble(source, "warn", "skewed", "#status", [
        h("b", source),
        ` is ${skew(seconds)}, so its reports count at the wrong time.`,
      ]),
    ),
    ...some(silent, "silent", (topic) =>
      trouble(topic, "warn", "silent", "#status", [
        "Nothing has ever come from ",
        h("b", topic),
        ".",
      ]),
    ),
    refused.length > 0 &&
      trouble(
        "",
        "bad",
        "refused",
        "#reports",
        `${refused.length < 100 ? count(refused.length, "report") : "Many reports"} could not be used.`,
        h("span.clip", refused[0].message),
      ),
    unanswered > 0 &&
      trouble(
        "",
        "bad",
        "unanswered",
        targetsLink("is:unanswered"),
        `${number(unanswered)} of the targets ${unanswered > 1 ? "have" : "has"} no answer.`,
      ),
  ].filter(Boolean);
}

$("attention").addEventListener("click", ({ target }) => {
  if (!target.matches(".unfold")) return;
  open = !open;
  redraw();
});
