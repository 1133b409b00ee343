// The page's copy of the daemon's state, and the event stream that keeps it current.

import { keepDoubt, term } from "./format.js";

const SILENCE_MS = 15_000; // three missed heartbeats
const LONGEST_RETRY_MS = 4000;
const MOST_EVENTS = 2000;
const GROUP_EVENTS = 300; // that are kept whatever else comes

const blank = () => ({
  targets: new Map(),
  groups: new Map(), // by name
  entities: new Map(), // by name: what is `known` of it, and its `targets`
  groupColours: new Map(),
  events: [], // newest first
  feeds: {},
  status: {},
  model: { states: [], links: [], hypotheses: [] },
  story: null,
});

export const store = {
  ...blank(),
  link: "connecting", // or live, lost, paused
  loaded: false,
  roster: 0, // goes up when a target comes or goes
  now: 0, // the daemon's wall clock, in milliseconds, when it last spoke
};

export const keyOf = (variable, args) => JSON.stringify([variable, ...args]);

let changed, source, timer, incoming;
let failures = 0;

export const redraw = () => changed();

export function start(listener) {
  changed = listener;
  // A hidden tab costs the daemon nothing, and frees one of the browser's six connections.
  document.addEventListener("visibilitychange", () => {
    if (store.link === "paused") return;
    if (document.hidden) hangUp();
    else connect();
  });
  connect();
}

export function togglePause() {
  if (store.link === "paused") connect();
  else hangUp();
  store.link = store.link === "paused" ? "connecting" : "paused";
  changed();
}

function hangUp() {
  clearTimeout(timer);
  source?.close();
}

function connect() {
  hangUp();
  timer = setTimeout(lost, SILENCE_MS);
  source = new EventSource("api/events");
  source.onerror = lost;
  source.onmessage = ({ data }) => {
    clearTimeout(timer);
    timer = setTimeout(lost, SILENCE_MS);
    failures = 0;
    apply(JSON.parse(data));
  };
}

function lost() {
  hangUp();
  // The demo replays its story on a new daemon, which is soon there.
  const expected = store.story?.restarting && failures < 40;
  store.link = expected ? "connecting" : "lost";
  changed();
  timer = setTimeout(connect, expected ? 250 : Math.min(LONGEST_RETRY_MS, 250 * 2 ** failures));
  failures++;
  // An event source does not say why it failed. If the token has changed, ask for the new one.
  fetch("./", { method: "HEAD", cache: "no-store" }).then(
    (response) => response.status === 401 && location.reload(),
    () => {},
  );
}

function apply(update) {
  // A fresh copy is gathered aside, so that a reconnection never shows half of the targets.
  if (update.reset) incoming = blank();
  const state = incoming ?? store;
  for (const [kind, name, args] of update.removed ?? []) REMOVE[kind](state, name, args);
  for (const [kind, ...row] of update.entries) SET[kind](state, ...row);
  for (const section of ["status", "model", "story"])
    state[section] = update[section] ?? state[section];
  Object.assign(state.feeds, update.feeds);
  addEvents(update.events ?? [], state);
  if (update.now) store.now = 1000 * update.now;
  if (incoming && update.more) return;
  if (incoming) Object.assign(store, incoming, { roster: store.roster + 1 });
  incoming = null;
  Object.assign(store, { link: "live", loaded: true });
  changed();
}

/** That every sample had a group does not make it certain. */
const doubted = ({ exact }, p) => (exact === false ? Math.min(p, 1 - Number.EPSILON) : p);

const SET = {
  posterior(state, variable, args, answer, states, changedAt) {
    const key = keyOf(variable, args);
    let target = state.targets.get(key);
    if (!target) {
      const label = term(variable, args);
      state.targets.set(key, (target = { key, variable, args, label, folded: fold(label) }));
      for (const name of args) entity(state, name).targets.add(target);
      store.roster++;
    }
    keepDoubt(answer.posterior);
    if (answer.exists != null) answer.exists = doubted(answer, answer.exists);
    Object.assign(target, { answer, states, changedAt });
  },
  hypothesis(state, name, args, group, colour) {
    const ranked = (chances) => Object.entries(chances ?? {}).sort((a, b) => b[1] - a[1]);
    const reported = !name.startsWith(`${group.type}@`);
    const [members, unseen] = [ranked(group.members), ranked(group.unseen)];
    if (!reported) {
      group.exists = doubted(group, group.exists);
      for (const pair of [...members, ...unseen]) pair[1] = doubted(group, pair[1]);
    }
    const size = members.reduce((sum, [, p]) => sum + p, 0); // expected
    state.groups.set(name, { ...group, members, unseen, size, reported });
    state.groupColours.set(name, colour);
  },
  entity(state, name, args, known) {
    entity(state, name).known = known;
  },
};

const REMOVE = {
  posterior(state, variable, args) {
    const target = state.targets.get(keyOf(variable, args));
    if (!target) return;
    state.targets.delete(target.key);
    store.roster++;
    for (const name of args) {
      entity(state, name).targets.delete(target);
      forgetIfEmpty(state, name);
    }
  },
  hypothesis: (state, name) => state.groups.delete(name),
  entity(state, name) {
    entity(state, name).known = null;
    forgetIfEmpty(state, name);
  },
};

function entity(state, name) {
  if (!state.entities.has(name))
    state.entities.set(name, { name, folded: fold(name), known: null, targets: new Set() });
  return state.entities.get(name);
}

function forgetIfEmpty(state, name) {
  const { known, targets } = state.entities.get(name);
  if (!known && !targets.size) state.entities.delete(name);
}

/** New events push old ones out, but `earlier` ones were asked for. */
export function addEvents(events, state = store, earlier = false) {
  if (!events.length) return;
  const byId = new Map([...state.events, ...events].map((event) => [event.id, event]));
  const most = earlier ? Infinity : Math.max(MOST_EVENTS, state.events.length - GROUP_EVENTS);
  let groups = 0;
  state.events = [...byId.values()]
    .sort((a, b) => b.id - a.id)
    .filter((event, i) => (event.group != null && groups++ < GROUP_EVENTS) || i < most);
  for (const event of events) {
    event.at = Date.parse(event.time);
    if (event.colour != null) state.groupColours.set(event.group, event.colour);
  }
}

/** Text as it is searched: without case or accents. */
export const fold = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
export const wordsOf = (search) => fold(search).split(/\s+/).filter(Boolean);
