// Every target, searchable. Only the rows on screen exist as elements.

import { $, fill, h } from "./dom.js";
import { byName, count, empty, name, number, percent } from "./format.js";
import { route, targetsLink } from "./route.js";
import { keyOf, store, wordsOf } from "./store.js";
import {
  hasState,
  ifExists,
  likeliest,
  listed,
  raised,
  shares,
  stackedBar,
  swatch,
} from "./verdicts.js";

const MOST_ROWS = 200_000; // browsers cap an element's height

// Each gives a rank, lowest first. Targets with no answer come last.
const ORDERS = {
  changed: (target) => -target.changedAt,
  raised: (target) => (target.answer.error ? 1 : -raised(target)),
  uncertain: ({ answer }) => answer.probability ?? 2,
};

let roster = -1;
let sorted = [];
let shown = [];
let active = 0; // the row that the arrow keys are on
let selected = null;

const rowHeight = () => 3.5 * parseFloat(getComputedStyle(document.documentElement).fontSize);

export function drawList({ search, target }) {
  if ($("search").value !== search) $("search").value = search;
  if (roster !== store.roster) {
    roster = store.roster;
    // Those already in order stay so, which makes the sort nearly linear.
    const kept = sorted.filter((entry) => store.targets.get(entry.key) === entry);
    sorted = [...new Set([...kept, ...listed()])].sort((a, b) => byName(a.label, b.label));
  }
  const activeKey = document.activeElement === $("list") && shown[active]?.key;
  const tests = wordsOf(search).map(test);
  shown = sorted.filter((entry) => tests.every((passes) => passes(entry)));
  const rank = ORDERS[$("order").value];
  if (rank) shown.sort((a, b) => rank(a) - rank(b));
  drawTally(tests.length > 0);
  shown.length = Math.min(shown.length, MOST_ROWS);
  $("rows").style.height = `${shown.length * rowHeight()}px`;
  $("list").hidden = !shown.length;

  const before = selected;
  selected = target && keyOf(target.variable, target.args);
  const moved = selected !== before;
  const index = shown.findIndex(
    (entry) => entry.key === (moved ? (selected ?? before) : activeKey),
  );
  active = index >= 0 ? index : Math.max(0, Math.min(active, shown.length - 1));
  if (moved && index >= 0) reveal();
  if (moved && !selected) $("list").focus();
  drawRows();
}

/** `is:yes` picks by likeliest state or by mark. Any other word is looked for in the name. */
const test = (word) => (entry) =>
  /^is:./.test(word) ? hasState(entry, word.slice(3)) : entry.folded.includes(word);

function drawTally(searching) {
  const chip = (tone, word) => {
    const n = sorted.filter(test(`is:${word}`)).length;
    return (
      n > 0 && h(`button.badge.${tone}`, { "data-search": `is:${word}` }, `${number(n)} ${word}`)
    );
  };
  fill(
    $("tally"),
    h(
      "span",
      searching && `${number(shown.length)} of `,
      count(sorted.length, "target"),
      shown.length > MOST_ROWS && `; the first ${number(MOST_ROWS)} are listed`,
    ),
    chip("warn", "inexact"),
    chip("bad", "unanswered"),
  );
  let message = null;
  if (!store.loaded) message = empty(null, "Loading…");
  else if (!sorted.length)
    message = empty(
      "No targets yet",
      "They appear when a report or a fact names an entity that fits the knowledge base's targets.",
    );
  else if (!shown.length)
    message = empty("No target matches", "Search by name, or by likeliest state, as in is:yes.");
  fill($("list-empty"), message);
}

function drawRows() {
  const [list, height] = [$("list"), rowHeight()];
  const first = Math.max(0, Math.floor(list.scrollTop / height) - 5);
  const visible = shown.slice(first, first + Math.ceil(list.clientHeight / height) + 10);
  fill(
    $("rows"),
    visible.map((entry, i) => row(entry, first + i, height)),
  );
  if ($(`row-${active}`)) list.setAttribute("aria-activedescendant", `row-${active}`);
  else list.removeAttribute("aria-activedescendant");
}

function row(target, index, height) {
  const { key, variable, args, label, answer } = target;
  const parts = shares(target);
  return h(
    index === active ? "div.row.active" : "div.row",
    {
      id: `row-${index}`,
      role: "option",
      style: `top:${index * height}px`,
      "data-key": key,
      "aria-selected": key === selected,
      "aria-posinset": index + 1,
      "aria-setsize": shown.length,
    },
    h(
      answer.exists == null ? "div.name.clip" : "div.name.clip.guess",
      { title: label },
      name(variable, args),
    ),
    h("div.verdict", likeliest(target)),
    h("div.spread", stackedBar(parts), ifExists(answer.exists)),
    h(
      "div.states.clip",
      answer.error?.message,
      parts.map(({ state, p, colour }) => h("span", swatch(colour), `${state} ${percent(p)}`)),
    ),
  );
}

function reveal() {
  const [list, height] = [$("list"), rowHeight()];
  const lowest = (active + 1) * height - list.clientHeight;
  list.scrollTop = Math.min(Math.max(list.scrollTop, lowest), active * height);
}

function open(entry) {
  if (entry) location.hash = targetsLink(route().search, entry);
}

function restart(search) {
  history.replaceState(null, "", targetsLink(search, route().target));
  active = $("list").scrollTop = 0;
  drawList({ ...route(), search });
}

$("search").addEventListener("input", () => restart($("search").value));
$("order").addEventListener("change", () => restart($("search").value));
$("tally").addEventListener("click", ({ target }) => {
  const { search } = target.dataset;
  if (search) restart(search === $("search").value ? "" : search);
});
$("search").addEventListener("keydown", (event) => {
  if (event.key === "Enter") open(shown[0]);
  if (event.key === "ArrowDown") {
    event.preventDefault();
    $("list").focus();
  }
});
$("list").addEventListener("scroll", drawRows, { passive: true });
$("list").addEventListener("click", ({ target }) => {
  open(store.targets.get(target.closest(".row")?.dataset.key));
});
$("list").addEventListener("keydown", (event) => {
  const page = Math.max(1, Math.floor($("list").clientHeight / rowHeight()) - 1);
  const moves = {
    ArrowDown: 1,
    ArrowUp: -1,
    PageDown: page,
    PageUp: -page,
    End: Infinity,
    Home: -Infinity,
  };
  if (event.key === "Enter" || event.key === " ") open(shown[active]);
  else if (event.key in moves)
    active = Math.max(0, Math.min(shown.length - 1, active + moves[event.key]));
  else return;
  event.preventDefault();
  reveal();
  drawRows();
});
