// Entities, each with its targets. Of thousands, those that are most raised come first.

import { groupColour, stateColour } from "./colours.js";
import { $, fill, h } from "./dom.js";
import { byName, count, empty, number, percent, text } from "./format.js";
import { aboutLink, searchLink, targetsLink } from "./route.js";
import { redraw } from "./store.js";
import {
  isLink,
  isTrivial,
  raised,
  stackedBar,
  stateSearch,
  swatch,
  targetsOf,
  verdict,
} from "./verdicts.js";

const PAGE = 48;
const TARGETS = 4; // on one tile
const BARE = 20;
const VARIABLES = 6; // in the census

let most = PAGE;

$("entities").addEventListener("click", ({ target }) => {
  if (!target.matches(".more")) return;
  most += PAGE;
  redraw();
});

export const mostRaised = (entity) => {
  let top = 0;
  for (const target of entity.targets) top = Math.max(top, raised(target));
  return top;
};

export function drawEntities({ entities, general, groups, overturned, homes, about, narrowed }) {
  // A floor or a building may have nothing to show but its name.
  const isBare = ({ name, targets, known }) =>
    !targets.size && !known?.values.length && !homes.has(name) && name !== about;
  const bare = entities.filter(isBare);
  const total = entities.length + general.length;
  const many = total - bare.length > PAGE;
  const tiles = [
    ...general.map((target) => ({ target, name: target.label, rank: many ? raised(target) : 1 })),
    ...entities
      .filter((entity) => !isBare(entity))
      .map((entity) => ({ entity, name: entity.name, rank: rankOf(entity, many) })),
  ];
  // By tenths, so that tiles do not swap places at every small change.
  const shown = firstOf(tiles, ({ rank }) => Math.round(10 * rank));
  const type = ({ entity }) => entity?.known?.type ?? "";
  shown.sort(
    (a, b) =>
      (b.name === about) - (a.name === about) ||
      Math.round(10 * b.rank) - Math.round(10 * a.rank) ||
      (many ? 0 : byName(type(a), type(b))) ||
      byName(a.name, b.name),
  );
  $("entities").hidden = !total && (!narrowed || groups.length + overturned.length > 0);
  fill(
    $("entities"),
    h(
      "div.section-head",
      h("h2", entities.length || !total ? "Entities" : "Targets"),
      h("span.muted", number(entities.length || total), many && ", the most raised first"),
    ),
    many && census(entities),
    total
      ? h(
          "div.tiles",
          shown.map(({ entity, target }) =>
            entity ? tile(entity, homes, about) : loneTile(target),
          ),
        )
      : empty("Nothing matches", "Search by name or type, or by likeliest state, as in is:yes."),
    tiles.length > most && h("button.more", `Show more of ${number(tiles.length)}`),
    bare.length > 0 &&
      h(
        "p.note.bare",
        h("span", "With no targets:"),
        bare.slice(0, BARE).map(({ name }) => h("a", { href: aboutLink(name) }, name)),
        bare.length > BARE && h("span", `and ${number(bare.length - BARE)} more`),
      ),
  );
}

function rankOf(entity, many) {
  if (!entity.targets.size) return -1;
  return many ? mostRaised(entity) : 0;
}

/** The `most` that rank highest. Only those need be compared by name, which is slow. */
function firstOf(tiles, rank) {
  const ranks = [...Map.groupBy(tiles, rank)].sort((a, b) => b[0] - a[0]);
  const first = [];
  for (const [, alike] of ranks) {
    if (first.length + alike.length > most)
      alike.sort((a, b) => a.name.length - b.name.length || (a.name < b.name ? -1 : 1));
    first.push(...alike.slice(0, most - first.length));
    if (first.length >= most) break;
  }
  return first;
}

const loneTile = (target) =>
  h(
    "article.card.tile",
    { "data-key": target.key },
    h("header", h("h3.clip", target.label)),
    verdict(target),
  );

function tile({ name, known }, homes, about) {
  const targets = targetsOf(name);
  const listed = targets.slice(0, name === about ? 40 : TARGETS);
  const home = homes.get(name);
  const values = (known?.values ?? []).filter(
    ([variable]) => !targets.some((t) => t.variable === variable),
  );
  return h(
    name === about ? "article.card.tile.chosen" : "article.card.tile",
    { "data-key": `entity ${name}` },
    h(
      "header",
      h("h3.clip", h("a", { href: aboutLink(name), title: name }, name)),
      h("span.muted.clip", known?.type),
    ),
    listed.map((target) => verdict(target, name)),
    targets.length > listed.length &&
      h(
        "a.note",
        { href: targetsLink(name) },
        `${count(targets.length - listed.length, "more target")}`,
      ),
    home &&
      !targets.some(isLink) &&
      h(
        "a.belief",
        { href: aboutLink(home.group.name) },
        h("span.muted", "In"),
        h(
          "span.says",
          home.group.exact === false && h("span.badge.warn", "inexact"),
          h("span.clip", home.group.name),
          " ",
          h("b", percent(home.p)),
        ),
        stackedBar([{ p: home.p, colour: groupColour(home.group.name) }]),
      ),
    values.length > 0 &&
      h(
        "p.values",
        values.map(([variable, value]) => h("span", `${variable} `, h("b", text(value)))),
      ),
  );
}

/** For each variable, how many of its targets have each likeliest state. */
function census(entities) {
  const variables = new Map();
  for (const { name, targets } of entities) {
    for (const target of targets) {
      if (target.args[0] !== name || target.answer.error || isLink(target) || isTrivial(target))
        continue;
      if (!variables.has(target.variable))
        variables.set(target.variable, { target, counts: new Map(), total: 0 });
      const tally = variables.get(target.variable);
      tally.counts.set(target.answer.state, (tally.counts.get(target.answer.state) ?? 0) + 1);
      tally.total++;
    }
  }
  const row = ([variable, { target, counts, total }]) => {
    const order = (state) => target.states.indexOf(state);
    const parts = [...counts]
      .sort((a, b) => b[1] - a[1])
      .slice(0, 8)
      .sort((a, b) => order(a[0]) - order(b[0]))
      .map(([state, n]) => ({ state, n, p: n / total, colour: stateColour(target, state) }));
    return h(
      "li",
      h("b.clip", variable),
      h(
        "span",
        parts.map(({ state, n, colour }) =>
          h(
            "a",
            { href: searchLink("situation", stateSearch(state)) },
            swatch(colour),
            `${number(n)} ${state}`,
          ),
        ),
      ),
      stackedBar(parts),
    );
  };
  return variables.size > 0 && h("ul.card.census", [...variables].slice(0, VARIABLES).map(row));
}
