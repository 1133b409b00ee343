// Hypothesised groups, likeliest first.

import { $, fill, h } from "./dom.js";
import { bar, byName, count, empty, marks, number, percent } from "./format.js";
import { targetsLink } from "./route.js";
import { fold, store } from "./store.js";

const MOST_GROUPS = 60;
const MOST_MEMBERS = 8;

const expanded = new Set();

export function drawHypotheses() {
  const words = fold($("group-search").value).split(/\s+/).filter(Boolean);
  const matches = ({ name, members = {} }) => {
    const names = words.length ? fold([name, ...Object.keys(members)].join(" ")) : "";
    return words.every((word) => names.includes(word));
  };
  const groups = [...store.groups.values()].map(({ answer }) => answer).filter(matches);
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
    groups.length ? h("div.grid", groups.slice(0, MOST_GROUPS).map(card)) : h("div.card", none),
    groups.length > MOST_GROUPS &&
      h(
        "p.note",
        `The ${MOST_GROUPS} likeliest of ${count(groups.length, "group")}. Search to see the others.`,
      ),
  );
}

function card(group) {
  const { name, type, exists, members = {}, unseen = {} } = group;
  const link = (entity, label) =>
    h("a", { href: targetsLink(entity), title: `Targets about ${entity}` }, label);
  const all = expanded.has(name);
  const list = (tag, chances, label) => {
    const ranked = Object.entries(chances).sort((a, b) => b[1] - a[1] || byName(a[0], b[0]));
    return h(
      tag,
      ranked
        .slice(0, all ? undefined : MOST_MEMBERS)
        .map(([entity, p]) =>
          h(
            "li",
            { "data-key": entity },
            link(entity, label(entity)),
            h("span", percent(p)),
            bar(p),
          ),
        ),
    );
  };
  const sizes = [members, unseen].map((chances) => Object.keys(chances).length);
  const hidden = sizes.reduce((sum, size) => sum + Math.max(0, size - MOST_MEMBERS), 0);
  return h(
    "article.card.group",
    { "data-key": name },
    h(
      "div.group-head",
      h("div", h("h3", link(name, name)), h("span.muted", type), " ", marks(group)),
      h(
        "div.exists",
        h("b", percent(exists)),
        h("span.muted", name.startsWith(`${type}@`) ? "exists" : "reported"),
      ),
    ),
    bar(exists),
    h("h4", "Members"),
    list("ul.bars.members", members, (entity) => entity),
    sizes[1] > 0 && [
      h("h4", "Expected, but not yet seen"),
      list("ul.bars.unseen", unseen, (entity) =>
        entity.startsWith(`${name}.`) ? entity.slice(name.length + 1) : entity,
      ),
    ],
    hidden > 0 &&
      h(
        "p.note",
        h(
          "button",
          { "data-group": name, "aria-expanded": all },
          all ? "Show fewer" : `Show ${number(hidden)} more`,
        ),
      ),
  );
}

$("group-search").addEventListener("input", drawHypotheses);
$("groups").addEventListener("click", ({ target }) => {
  const { group } = target.dataset;
  if (group === undefined) return;
  if (!expanded.delete(group)) expanded.add(group);
  drawHypotheses();
});
