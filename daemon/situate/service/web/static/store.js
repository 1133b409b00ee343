// The page's copy of the daemon's board, and the event stream that keeps it current.

import { keepDoubt, term } from "./format.js";

const SILENCE_MS = 15_000; // three missed heartbeats
const LONGEST_RETRY_MS = 4000;

const blank = () => ({ targets: new Map(), groups: new Map(), status: {}, feeds: {} });

export const store = {
  ...blank(),
  link: "connecting", // or live, lost, paused
  loaded: false,
  roster: 0, // goes up when a target comes or goes
};

export const keyOf = (variable, args) => JSON.stringify([variable, ...args]);

let changed, source, timer, incoming;
let failures = 0;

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
  store.link = "lost";
  changed();
  timer = setTimeout(connect, Math.min(LONGEST_RETRY_MS, 250 * 2 ** failures++));
  // An event source does not say why it failed. If the token has changed, ask for the new one.
  fetch("./", { method: "HEAD", cache: "no-store" }).then(
    (response) => response.status === 401 && location.reload(),
    () => {},
  );
}

function apply(event) {
  // A fresh copy is gathered aside, so that a reconnection never shows half of the targets.
  if (event.reset) incoming = blank();
  const board = incoming ?? store;
  const table = (kind) => (kind === "posterior" ? board.targets : board.groups);
  for (const [kind, variable, args] of event.removed ?? []) {
    table(kind).delete(keyOf(variable, args));
    store.roster++;
  }
  for (const [kind, variable, args, answer, states, changedAt] of event.entries) {
    const key = keyOf(variable, args);
    let entry = table(kind).get(key);
    if (!entry) {
      const label = term(variable, args);
      table(kind).set(key, (entry = { key, variable, args, label, folded: fold(label) }));
      store.roster++;
    }
    keepDoubt(answer.posterior);
    Object.assign(entry, { answer, states, changedAt });
  }
  board.status = event.status ?? board.status;
  Object.assign(board.feeds, event.feeds);
  if (incoming && event.more) return;
  if (incoming) Object.assign(store, incoming, { roster: store.roster + 1 });
  incoming = null;
  Object.assign(store, { link: "live", loaded: true });
  changed();
}

/** Text as it is searched: without case or accents. */
export const fold = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
