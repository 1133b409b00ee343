// A target's answer in a small space, and what the views need to know about targets.

import { stateColour } from "./colours.js";
import { h } from "./dom.js";
import { byName, marks, percent, term } from "./format.js";
import { targetsLink } from "./route.js";
import { fold, store } from "./store.js";

const MOST_STATES = 24;

export const isLink = ({ variable }) => store.model.links.includes(variable);

/** An unseen member is in its group by definition. */
export const isTrivial = ({ args, answer }) =>
  answer.exists != null && answer.probability === 1 && args[0]?.startsWith(`${answer.state}.`);

export const listed = () => [...store.targets.values()].filter((target) => !isTrivial(target));

/** How likely it is not to be in its first state, which puts faults and alarms on top. */
export const raised = (target) =>
  target.answer.error || isLink(target) ? 0 : 1 - target.answer.posterior[target.states[0]];

/** An entity's own first, and links last. */
export function targetsOf(name) {
  const targets = [...(store.entities.get(name)?.targets ?? [])].filter((t) => !isTrivial(t));
  const rank = (target) => 2 * target.args.length + isLink(target);
  return targets.sort((a, b) => rank(a) - rank(b) || byName(a.label, b.label));
}

/** `is:yes` picks by likeliest state or by mark. */
export function hasState({ answer }, wanted) {
  if (answer.error) return wanted === "unanswered" || wanted === answer.error.code;
  if (wanted === "inexact" && answer.exact === false) return true;
  return fold(answer.state ?? "").replace(/\s+/g, "_") === wanted;
}

export const stateSearch = (state) => `is:${state.replace(/\s+/g, "_")}`;
export const swatch = (colour) => h("i.swatch", { style: `--colour:${colour}` });

/** Its states, or the likeliest of very many, each with its probability and colour. */
export function shares(target) {
  let states = target.states.map((state) => ({ state, p: target.answer.posterior[state] }));
  if (states.length > MOST_STATES) states = states.sort((a, b) => b.p - a.p).slice(0, MOST_STATES);
  return states.map((each) => ({ ...each, colour: stateColour(target, each.state) }));
}

export const stackedBar = (parts) =>
  h(
    "div.bar",
    parts.map(({ p, colour }) => h("i", { style: `width:${p * 100}%;--colour:${colour}` })),
  );

export const likeliest = ({ answer }) => [
  marks(answer),
  !answer.error && [
    h("span.clip", answer.state),
    " ",
    h("b", percent(answer.posterior[answer.state])),
  ],
];

export const ifExists = (exists) =>
  exists != null && h("span.if-exists", `if it exists (${percent(exists)})`);

/** A link to a target, with its likeliest state and a bar. `owner` is left out of its name. */
export function verdict(target, owner, { existsIsSaid = false } = {}) {
  const { variable, args, label, key, answer } = target;
  const own = args.length === 1 && args[0] === owner;
  return h(
    "a.belief",
    { href: targetsLink("", target), "data-key": key, title: label },
    h(
      "span.clip.muted",
      own ? (isLink(target) ? "In" : variable) : args.length > 0 && term(variable, args),
    ),
    h("span.says", likeliest(target)),
    stackedBar(shares(target)),
    !(existsIsSaid && own) && ifExists(answer.exists),
  );
}
