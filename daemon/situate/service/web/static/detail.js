// One target: its posterior, and the panels that ask the daemon about it.

import { drawChart, emphasise } from "./chart.js";
import { stateColour } from "./colours.js";
import { $, fill, h } from "./dom.js";
import { badge, bar, count, marks, moment, notice, percent, term } from "./format.js";
import { drawNetwork } from "./network.js";
import { drawReasons, drawSuggestions } from "./reasons.js";
import { aboutLink, targetsLink } from "./route.js";
import { keyOf, store } from "./store.js";
import { ifExists } from "./verdicts.js";
import { Watch } from "./watch.js";

const MOVED_MS = 700; // between questions while the target moves
const UNMOVED_MS = 5000; // while only other things do: the reasons may still have changed
const MOST_STATES = 12;

// The daemon answers in turn, so the cheapest are asked first.
const network = new Watch("api/network", drawNetwork);
const others = [
  new Watch("api/history", drawChart),
  new Watch("api/suggest", drawSuggestions),
  new Watch("api/explain", drawReasons),
];

let opened = null;
let seen = {};

const pointNetwork = (entry) => network.point(entry, `&steps=${$("steps").value}`);
$("steps").addEventListener("change", () => pointNetwork(store.targets.get(seen.key)));

export function drawDetail({ view, search, target }) {
  const key = view === "targets" && target ? keyOf(target.variable, target.args) : null;
  const entry = store.targets.get(key);
  $("targets").classList.toggle("open", key !== null);
  $("detail").hidden = key === null;
  $("panels").hidden = !entry;
  document.title = key ? `${term(target.variable, target.args)} · Situate` : "Situate";
  follow(entry);
  const fresh = key !== opened;
  opened = key;
  if (key === null) return;

  fill($("detail-name"), title(target));
  $("detail-close").setAttribute("href", targetsLink(search));
  if (fresh) {
    $("detail").scrollTop = 0;
    if (!$("search").offsetParent) $("detail-name").focus(); // on a phone the list has gone
  }
  if (entry) return drawAnswer(entry);
  fill($("detail-badges"));
  fill(
    $("detail-notice"),
    store.loaded &&
      notice(
        "warn",
        "Not published.",
        "This is not one of the daemon's targets now. It will show here if it becomes one.",
      ),
  );
}

/** Each of its entities leads to the picture about that one. */
const title = ({ variable, args }) =>
  h(
    "span.name",
    h("span.variable", variable),
    args.length > 0 && [
      "(",
      args.map((arg, i) => [i > 0 && ", ", h("a", { href: aboutLink(arg) }, arg)]),
      ")",
    ],
  );

function follow(entry) {
  const { kb, accepted } = store.status;
  const now = { key: entry?.key, answer: entry?.answer, kb, accepted };
  if (now.key !== seen.key) {
    pointNetwork(entry);
    for (const watch of others) watch.point(entry);
  } else if (now.answer !== seen.answer || kb !== seen.kb) {
    for (const watch of [network, ...others]) watch.refresh(MOVED_MS);
  } else if (accepted !== seen.accepted) {
    for (const watch of [network, ...others]) watch.refresh(UNMOVED_MS);
  }
  seen = now;
}

function caveat(approximation) {
  if (!approximation) return "These probabilities are approximate.";
  const { method, error } = approximation;
  const size = error == null ? "an unknown amount" : `up to ${Number(error.toPrecision(2))}`;
  return `Method: ${method}. Each probability may be off by ${size}.`;
}

function drawAnswer(target) {
  const { answer, states } = target;
  emphasise(target);
  const { error, exists } = answer;
  fill(
    $("detail-badges"),
    marks(answer) || badge("good", "exact"),
    exists != null && badge("guess", "hypothesised"),
  );
  fill(
    $("detail-notice"),
    error &&
      notice(
        "bad",
        error.code === "incomplete" ? "Incomplete." : "No answer.",
        error.message,
        error.missing?.length > 0 &&
          h("p", "Report, or give a distribution for: ", h("code", error.missing.join(", "))),
      ),
    answer.exact === false && notice("warn", "Inexact.", caveat(answer.approximation)),
    exists != null &&
      notice(
        "guess",
        `Exists with probability ${percent(exists)}.`,
        "Nobody has reported this entity. The answer is given that it exists.",
      ),
  );
  fill($("now-time"), answer.time != null && moment(answer.time));
  $("panels").classList.toggle("unanswered", Boolean(error));
  if (error) return fill($("now"));

  let rows = states.map((state) => ({ state, p: answer.posterior[state] }));
  if (rows.length > MOST_STATES) rows = rows.sort((a, b) => b.p - a.p);
  const rest = rows.splice(MOST_STATES);
  fill(
    $("now"),
    h(
      "p.headline",
      h("b", percent(answer.posterior[answer.state])),
      " ",
      answer.state,
      " ",
      ifExists(exists),
    ),
    h(
      "ul.bars",
      rows.map(({ state, p }) =>
        h(
          "li",
          h("span", state),
          h("span", { title: p }, percent(p)),
          bar(p, `--colour:${stateColour(target, state)}`),
        ),
      ),
    ),
    rest.length > 0 &&
      h(
        "p.note",
        `${count(rest.length, "other state")}: ${percent(rest.reduce((sum, { p }) => sum + p, 0))}`,
      ),
  );
}
