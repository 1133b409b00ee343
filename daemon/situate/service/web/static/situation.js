// The first page: what needs attention, the groups, where and when they are, and the entities.

import { drawAttention, recentEvents } from "./attention.js";
import { $, fill, h } from "./dom.js";
import { drawEntities } from "./entities.js";
import { byName, count, empty, number } from "./format.js";
import { groupCard, overturnedCard } from "./groups.js";
import { groupMatches } from "./hypotheses.js";
import { drawPlan } from "./plan.js";
import { route, searchLink } from "./route.js";
import { drawStarter } from "./starter.js";
import { fold, store, wordsOf } from "./store.js";
import { drawTimeline } from "./timeline.js";
import { hasState } from "./verdicts.js";

const MOST_GROUPS = 6;
const MOST_OVERTURNED = 2;
const FRESH_MS = 600_000;

let shownAbout = null;

export function drawSituation(here) {
  const { search, about } = here;
  if ($("find").value !== search) $("find").value = search;
  const scene = sceneFor(here);
  fill(
    $("showing"),
    about !== null && [
      h("span.muted", "About"),
      h("b.clip", about),
      h("a.button", { href: "#situation" }, "Show everything"),
    ],
  );
  $("find").hidden = about !== null || !(store.entities.size || store.targets.size || search);
  drawStarter();
  drawAttention(here);
  drawGroups(scene);
  // The plan's width depends on whether there are groups beside it.
  drawPlan(scene);
  drawTimeline(scene);
  drawEntities(scene);
  if (about !== shownAbout) {
    // An entity that has been chosen comes before its groups.
    if (scene.entities[0]?.name === about) $("starter").after($("entities"));
    else $("timeline").after($("entities"));
    $("situation").scrollTop = $("picture").scrollTop = 0;
    if (!$("situation").contains(document.activeElement))
      $("picture").focus({ preventScroll: true });
  }
  shownAbout = about;
}

/** Nobody has reported it, so it is drawn with its group. */
const isHypothesised = ({ known, targets }) =>
  !known && [...targets].every(({ answer }) => answer.exists != null);

/** What the search, or the choice of one entity or group, leaves to be drawn. */
function sceneFor({ search, about }) {
  const words = wordsOf(search);
  const [states, names] = [true, false].map((wanted) =>
    words.filter((word) => /^is:./.test(word) === wanted),
  );
  const inStates = (targets) =>
    states.every((word) => targets.some((target) => hasState(target, word.slice(3))));
  const everyone = [...store.entities.values()].filter(
    (entity) => !store.groups.has(entity.name) && !isHypothesised(entity),
  );
  let [entities, groups, overturned] = [everyone, byImportance(), recentlyOverturned()];
  let general = [...store.targets.values()].filter(({ args }) => !args.length);
  if (about !== null) {
    const has = (list) => list.some(([name, p]) => name === about && p >= 0.01);
    groups = groups.filter(
      ({ name, members, unseen }) => name === about || has(members) || has(unseen),
    );
    overturned = overturned.filter(
      ({ group, members }) => group === about || members.includes(about),
    );
    const near = new Set([
      about,
      ...(store.groups.get(about)?.members ?? []).flatMap(([name, p]) => (p >= 0.05 ? [name] : [])),
      ...overturned.flatMap(({ group, members }) => (group === about ? members : [])),
    ]);
    entities = [...near]
      .filter((name) => !store.groups.has(name))
      .flatMap((name) => store.entities.get(name) ?? []);
    general = [];
  } else if (words.length) {
    const text = ({ folded, known }) => `${folded} ${fold(known?.type ?? "")}`;
    entities = everyone.filter(
      (entity) =>
        names.every((word) => text(entity).includes(word)) && inStates([...entity.targets]),
    );
    general = general.filter(
      (target) => names.every((word) => target.folded.includes(word)) && inStates([target]),
    );
    groups = groups.filter(
      (group) =>
        groupMatches(group, names) &&
        inStates([...(store.entities.get(group.name)?.targets ?? [])]),
    );
    overturned = states.length
      ? []
      : overturned.filter(({ group, members }) =>
          groupMatches({ name: group, members: members.map((m) => [m]) }, names),
        );
  }
  overturned = overturned.slice(0, MOST_OVERTURNED);
  return {
    about,
    narrowed: about !== null || words.length > 0,
    everyone,
    entities,
    general,
    groups,
    overturned,
    homes: homes(),
  };
}

/** Where not all can be drawn: those with recent news, and of those the largest. */
function byImportance() {
  const fresh = new Set(
    store.events.filter(({ at }) => store.now - at < FRESH_MS).map(({ group }) => group),
  );
  const rank = ({ name, size }) => Math.round(size) + (fresh.has(name) ? 1e9 : 0);
  return [...store.groups.values()].sort((a, b) => rank(b) - rank(a) || b.exists - a.exists);
}

function recentlyOverturned() {
  const seen = new Set(store.groups.keys());
  return recentEvents().filter(
    ({ group, kind }) =>
      group != null && !seen.has(group) && seen.add(group) && kind === "group_overturned",
  );
}

/** For each member, the published group that it is likeliest to be in. */
function homes() {
  const found = new Map();
  for (const group of store.groups.values()) {
    for (const [name, p] of group.members) {
      if (p < 0.05) break;
      if (!(found.get(name)?.p >= p)) found.set(name, { group, p });
    }
  }
  return found;
}

function drawGroups({ groups, overturned, narrowed, everyone }) {
  const cards = [
    ...groups.slice(0, MOST_GROUPS).map((group) => [group.name, groupCard(group)]),
    ...overturned.map((event) => [event.group, overturnedCard(event)]),
  ].sort((a, b) => byName(a[0], b[0]));
  const awaited = store.model.hypotheses.length > 0 && everyone.length > 0 && !narrowed;
  $("hypothesised").hidden = !cards.length && !awaited;
  fill(
    $("hypothesised"),
    h(
      "div.section-head",
      h("h2", "Groups"),
      groups.length > MOST_GROUPS
        ? h(
            "span.muted",
            `${MOST_GROUPS}, the recent and large first, of `,
            h("a", { href: "#hypotheses" }, count(groups.length, "group")),
          )
        : h(
            "span.muted",
            number(groups.length),
            overturned.length > 0 && `, and ${overturned.length} overturned`,
          ),
    ),
    cards.length
      ? h(
          "div.grid.wide",
          cards.map(([, card]) => card),
        )
      : h(
          "div.card",
          empty("No group is likely yet", "One shows here once its members' reports make it so."),
        ),
  );
}

$("find").addEventListener("input", () => {
  history.replaceState(null, "", searchLink("situation", $("find").value));
  drawSituation(route());
});
