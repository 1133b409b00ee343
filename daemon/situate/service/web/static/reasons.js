// The panels that say why a target stands where it does, and what would tell most about it.

import { stateColour } from "./colours.js";
import { $, fill, h } from "./dom.js";
import {
  bar,
  count,
  empty,
  keepDoubt,
  marks,
  moment,
  name,
  percent,
  saying,
  when,
} from "./format.js";
import { ifExists } from "./verdicts.js";

const FEW = 5;
const SLIGHT = 0.05; // a smaller shift never fills its bar
const ROLES = {
  evidence: null,
  context: ["Contexts", "decide which fragments and entities apply"],
  gate: ["Gates", "decide who can be in one group"],
};

// Leaving out a gate takes an entity out of every group, which would dwarf all evidence.
const isWeighed = ({ role }) => role !== "gate";

let latest = null;
let all = false;

$("why").addEventListener("click", ({ target }) => {
  if (!target.matches("button")) return;
  all = !all;
  drawReasons(latest);
});

/** What to show in place of a panel's content, if its answer is not there. */
export function standIn(answer) {
  if (!answer) return empty(null, "Working it out…");
  return answer.error ? empty(null, answer.error.message) : null;
}

export function drawReasons(answer) {
  latest = answer;
  keepDoubt(answer?.posterior);
  for (const { without } of answer?.because ?? []) keepDoubt(without);
  // On a busy daemon the reasons can lag behind the posterior, so they say which one they explain.
  fill(
    $("why-note"),
    answer?.posterior && [
      `What makes “${answer.state}” ${percent(answer.posterior[answer.state])}`,
      answer.time != null && ` at ${moment(answer.time, answer.time)}`,
      " ",
      ifExists(answer.exists),
    ],
  );
  fill($("why"), standIn(answer) ?? reasons(answer));
}

export function drawSuggestions(answer) {
  fill($("next-note"), "Expected information ", ifExists(answer?.exists));
  fill($("next"), standIn(answer) ?? suggestions(answer));
}

function reasons(answer) {
  const { because = [], explained, state, posterior } = answer;
  const inRole = (role) => because.filter((finding) => (finding.role ?? "evidence") === role);
  const listed = (role) => inRole(role).slice(0, all ? undefined : role === "evidence" ? FEW : 2);
  const scope = h(
    "p.note",
    (all || Object.keys(ROLES).flatMap(listed).length < because.length) &&
      h("button", { "aria-expanded": all }, all ? "Show fewer" : `Show all ${because.length}`),
    explained?.findings > 0 && [
      `${explained.complete ? "" : "Only "}${count(explained.findings, "finding")} weighed`,
      explained.since != null && `, back to ${moment(explained.since, answer.time)}`,
      explained.complete ? "." : ". The posterior itself uses them all.",
    ],
  );
  if (!because.length) return [empty(null, "No single finding moves this answer."), scope];
  const shift = ({ without }, s = state) => (without ? posterior[s] - (without[s] ?? 0) : 0);
  const largest = Math.max(
    SLIGHT,
    ...because.filter(isWeighed).map((finding) => Math.abs(shift(finding))),
  );
  const row = (finding) => {
    const moved = shift(finding);
    // With three or more states, a finding can matter and yet leave the likeliest where it was.
    const most = Object.keys(posterior).reduce((a, b) =>
      Math.abs(shift(finding, b)) > Math.abs(shift(finding, a)) ? b : a,
    );
    const aside = Math.abs(shift(finding, most)) > 2 * Math.abs(moved) + 0.001;
    return h(
      "li",
      h(
        "span.name",
        name(finding.variable, finding.args),
        saying(finding),
        when(finding.time, answer.time),
        finding.source != null && h("span.muted", ` from ${finding.source}`),
        aside &&
          h(
            "div.muted",
            `${most}: ${percent(finding.without[most] ?? 0)} without it, ${percent(posterior[most])} with it`,
          ),
      ),
      h("span.shift", finding.without ? percent(finding.without[state] ?? 0) : "no answer"),
      isWeighed(finding) &&
        h(
          "div.push",
          h(moved < 0 ? "i.against" : "i.for", {
            style: `width:${(50 * Math.abs(moved)) / largest}%`,
          }),
        ),
    );
  };
  const rows = Object.entries(ROLES).map(([role, heading]) => [
    heading && inRole(role).length > 0 && h("li.role", h("b", heading[0]), ` ${heading[1]}`),
    listed(role).map(row),
  ]);
  const colour = stateColour({ ...answer, states: Object.keys(posterior) }, state);
  return [
    h(
      "ol.reasons",
      { style: `--colour:${colour}` },
      h(
        "li.heading",
        h("span", inRole("evidence").length ? "Evidence" : "Finding"),
        h("span.shift", `“${state}” without it`),
        h("span.sides", h("span", "lowers"), h("span", "raises")),
      ),
      rows,
    ),
    scope,
    answer.exact === false && h("p.note", marks(answer), " These figures are approximate."),
  ];
}

/** A full bar is all that could ever be learnt of a variable with that many states. */
function suggestions({ suggestions: ranked = [], time, posterior, exact }) {
  const best = ranked.filter(({ bits }) => bits >= 0.001);
  if (!best.length) return empty(null, "No unobserved variable would tell much more.");
  const bits = (n) => n.toFixed(3);
  const chances = Object.values(posterior);
  const full = Math.max(1, Math.log2(chances.length));
  const doubt = chances.reduce((sum, p) => sum - (p > 0 ? p * Math.log2(p) : 0), 0);
  const row = (option) =>
    h(
      "li",
      h(
        "span",
        name(option.variable, option.args),
        option.time !== time && when(option.time, time),
        " ",
        marks(option),
      ),
      h("span", bits(option.bits), h("span.muted", " bits")),
      bar(option.bits / full),
    );
  return [
    h("ol.bars", { style: `--doubt:${(100 * doubt) / full}%` }, best.slice(0, FEW).map(row)),
    h("p.ends", h("span", "0"), h("span", count(Number(full.toFixed(2)), "bit"))),
    h(
      "p.note",
      `Knowing the target itself would be worth ${exact ? "" : "about "}${bits(doubt)} bits.`,
    ),
  ];
}
