// Every published group, likeliest first.

import { $, fill, h } from "./dom.js";
import { byName, count, empty } from "./format.js";
import { groupCard } from "./groups.js";
import { fold, store, wordsOf } from "./store.js";

const MOST_GROUPS = 60;

export function groupMatches({ name, members }, words) {
  if (!words.length) return true;
  const names = fold([name, ...members.map(([member]) => member)].join(" "));
  return words.every((word) => names.includes(word));
}

export function drawHypotheses() {
  const words = wordsOf($("group-search").value);
  const groups = [...store.groups.values()].filter((group) => groupMatches(group, words));
  // By whole percent, so that cards do not swap places at every small change.
  groups.sort(
    (a, b) => Math.round(100 * b.exists) - Math.round(100 * a.exists) || byName(a.name, b.name),
  );
  const none = store.groups.size
    ? empty(null, "No group matches.")
    : empty(
        "No groups are hypothesised",
        "A group shows here once reports of its members make it likely enough. The knowledge base declares the kinds under “hypotheses”.",
      );
  fill(
    $("groups"),
    groups.length
      ? h("div.grid.wide", groups.slice(0, MOST_GROUPS).map(groupCard))
      : h("div.card", none),
    groups.length > MOST_GROUPS &&
      h(
        "p.note",
        `The ${MOST_GROUPS} likeliest of ${count(groups.length, "group")}. Search to see the others.`,
      ),
  );
}

$("group-search").addEventListener("input", drawHypotheses);
