// A state has one colour in every variable and view, and so has a group.

import { store } from "./store.js";

const HUES = 7;
const QUIET = /^(no|none|off|false|0|ok|normal|healthy|absent|quiet|idle|other)$/i;

let model = null;
let given = new Map(); // by state; 0 is grey

export function groupColour(name) {
  const number = store.groupColours.get(name);
  return number == null ? "var(--state-0)" : `var(--group-${number})`;
}

/** `states` are those of its variable. The states of a link are groups. */
export function stateColour({ variable, states }, state) {
  if (model !== store.model) {
    [model, given] = [store.model, new Map()];
    assign(model.states);
  }
  if (model.links.includes(variable)) {
    if (state === "none" || store.groupColours.has(state)) return groupColour(state);
    return "var(--group-unlikely)";
  }
  if (!given.has(state)) assign([states.includes(state) ? states : [...states, state]]);
  return `var(--state-${given.get(state)})`;
}

/** Greedy colouring, where two states differ if some variable has both. */
function assign(variables) {
  const lists = new Map();
  for (const states of variables) {
    for (const state of states) {
      if (!lists.has(state)) lists.set(state, []);
      lists.get(state).push(states);
    }
  }
  const fresh = [...lists.keys()].filter((state) => !given.has(state));
  fresh.sort((a, b) => QUIET.test(b) - QUIET.test(a));
  for (const state of fresh) {
    const uses = Array(HUES + 1).fill(0);
    for (const states of new Set(lists.get(state)))
      for (const other of states) if (given.has(other)) uses[given.get(other)]++;
    // The first of two states is usually the quiet one.
    const quiet =
      QUIET.test(state) || lists.get(state).every((s) => s.length === 2 && s[0] === state);
    given.set(state, quiet && !uses[0] ? 0 : uses.indexOf(Math.min(...uses.slice(1)), 1));
  }
}
