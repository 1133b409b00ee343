// A group, drawn as a hub with a spoke to each member. A ring, a spoke's width and a dot's filling
// each show a probability. What nobody has seen is dashed.

import { groupColour, stateColour } from "./colours.js";
import { fill, h, svg } from "./dom.js";
import { badge, count, marks, moment, number, percent } from "./format.js";
import { aboutLink } from "./route.js";
import { redraw, store } from "./store.js";
import { reportsBefore } from "./telling.js";
import { arc, linkHorizontal } from "./vendor/d3.esm.js";
import { isLink, swatch, targetsOf, verdict } from "./verdicts.js";

const ROW = 26; // pixels, as in the style sheet
const HUB = 29;
const WIDTH = 104;
const DOT = 7;
const MEMBERS = 6;
const UNSEEN = 3;
const FAINT = 0.05; // a less likely member is listed only on request
const MOST_EXPANDED = 300;

const expanded = new Set();
const spoke = linkHorizontal();
const slice = (p, innerRadius, outerRadius) =>
  arc()({ innerRadius, outerRadius, startAngle: 0, endAngle: 2 * Math.PI * p });

document.addEventListener("click", ({ target }) => {
  const { expand } = target.dataset ?? {};
  if (expand === undefined) return;
  if (!expanded.delete(expand)) expanded.add(expand);
  redraw();
});

/** A dot that is as full as something is likely. */
export const pie = (p, radius) => [
  svg("circle.rim", { r: radius }),
  svg("path.share", { d: slice(p, 0, radius) }),
];

/** `site.2`, of `Battalion@a.site.2`. */
const unseenLabel = (group, name) =>
  name.startsWith(`${group}.`) ? name.slice(group.length + 1) : name;

export function groupCard(group) {
  const { name, exists, reported } = group;
  const all = expanded.has(name);
  const some = (list, most) =>
    all ? list.slice(0, MOST_EXPANDED) : list.slice(0, most).filter(([, p]) => p >= FAINT);
  const [members, unseen] = [some(group.members, MEMBERS), some(group.unseen, UNSEEN)];
  const hidden = group.members.length + group.unseen.length - members.length - unseen.length;
  const targets = targetsOf(name);
  const size = Math.round(group.size / exists);
  return h(
    "article.card.group",
    { "data-key": name, style: `--colour:${groupColour(name)}` },
    h(
      "header",
      h("h3", h("a", { href: aboutLink(name) }, name)),
      marks(group),
      h(
        "span.muted",
        [
          reported ? `Reported ${group.type}` : "Hypothesised",
          `about ${count(size, "member")} seen`,
          ...gateValues(group),
        ].join(" · "),
      ),
    ),
    h(
      "div.fan",
      fan(exists, reported ? "reported" : "exists", members, unseen),
      h(
        "div",
        h(
          "ul.members",
          members.map(([member, p]) => memberRow(member, member, p)),
        ),
        h(
          "ul.unseen",
          unseen.map(([each, p]) => memberRow(each, unseenLabel(name, each), p, true)),
        ),
      ),
    ),
    (hidden > 0 || all) &&
      h(
        "button.quiet",
        { "data-expand": name, "aria-expanded": all },
        all
          ? `Show fewer${hidden ? ` (${number(hidden)} are not listed)` : ""}`
          : `Show ${number(hidden)} more`,
      ),
    targets.length > 0 &&
      h(
        "footer",
        !reported && h("span.if-exists", `If it exists (${percent(exists)})`),
        targets.slice(0, 6).map((target) => verdict(target, name, { existsIsSaid: true })),
      ),
  );
}

/** What all its members share, such as their sector. */
function gateValues({ type, members }) {
  const same = store.model.hypotheses.find((each) => each.type === type)?.same ?? [];
  const values = store.entities.get(members[0]?.[0])?.known?.values ?? [];
  return values.filter(([variable]) => same.includes(variable)).map(([, value]) => value);
}

function memberRow(name, label, p, unseen) {
  // An unseen member's own targets only echo its group's.
  const target = !unseen && targetsOf(name).find((each) => !isLink(each) && !each.answer.error);
  return h(
    "li",
    { "data-key": name },
    p != null && h("b", percent(p)),
    h("a.clip", { href: aboutLink(name), title: name }, label),
    h("span.aside", unseen ? h("span", "unseen") : target && aside(target)),
  );
}

function aside(target) {
  const { state, posterior, exact } = target.answer;
  const says = `${state} ${exact ? "" : "≈ "}${percent(posterior[state])}`;
  return h(
    "span",
    { title: `${target.label}: ${says}` },
    swatch(stateColour(target, state)),
    state.length < 4 && `${target.variable} `, // a bare yes or no says nothing
    says,
  );
}

function fan(exists, word, members, unseen) {
  const rows = [...members.map(([, p]) => [p, "seen"]), ...unseen.map(([, p]) => [p, "unseen"])];
  const height = Math.max(2 * HUB + 6, rows.length * ROW);
  const top = (height - rows.length * ROW) / 2;
  const hub = [HUB + 2, Math.min(height / 2, 5 * ROW)];
  const ends = rows.map((_, i) => [WIDTH - DOT - 4, top + (i + 0.5) * ROW]);
  return svg(
    "svg",
    { width: WIDTH, height },
    rows.map(([p, kind], i) =>
      svg(`path.spoke.${kind}`, {
        d: spoke({ source: [hub[0] + HUB - 10, hub[1]], target: ends[i] }),
        "stroke-width": kind === "unseen" ? 0.75 + 1.5 * p : 0.75 + 5.5 * p,
      }),
    ),
    rows.map(([p, kind], i) =>
      svg(`g.dot.${kind}`, { transform: `translate(${ends[i]})` }, pie(p, DOT)),
    ),
    svg(
      "g.hub",
      { transform: `translate(${hub})` },
      svg("circle", { r: HUB - 2.5 }),
      svg("path.share", { d: slice(exists, HUB - 5, HUB) }),
      svg("text.exists", { y: 1 }, percent(exists)),
      svg("text.word", { y: 12 }, word),
    ),
  );
}

/** What is left of a group that has been overturned, from the event that said so. */
export function overturnedCard(event) {
  const { group, members, was, at } = event;
  return h(
    "article.card.group.overturned",
    { "data-key": `overturned ${group}`, style: `--colour:${groupColour(group)}` },
    h(
      "header",
      h("h3", h("a", { href: aboutLink(group) }, h("s", group))),
      badge("bad", "overturned"),
      h(
        "span.muted",
        `At ${moment(at, store.now)}`,
        was && `. It had stood at ${was.exact ? "" : "about "}${percent(was.exists)}`,
      ),
    ),
    h(
      "div.fan",
      brokenFan(Math.min(members.length, MEMBERS)),
      h(
        "ul.members",
        members.slice(0, MEMBERS).map((member) => memberRow(member, member, null)),
      ),
    ),
    h("footer", reportsBefore(event, 3)),
  );
}

function brokenFan(rows) {
  const drawing = fan(0, "", Array(rows).fill([null, 0]), []);
  fill(
    drawing.querySelector(".hub"),
    svg("circle", { r: HUB - 2.5 }),
    svg("path.cross", { d: "M-8,-8L8,8M-8,8L8,-8" }),
  );
  return drawing;
}
