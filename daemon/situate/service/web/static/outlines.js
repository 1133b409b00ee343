// A group on the plan: an outline around its likely members, spokes to them, and a label.

import { groupColour } from "./colours.js";
import { svg } from "./dom.js";
import { percent } from "./format.js";
import { cut, textWidth } from "./labels.js";
import { aboutLink } from "./route.js";
import { polygonHull } from "./vendor/d3.esm.js";

const AROUND = Array.from({ length: 24 }, (_, i) => [
  Math.cos((i * Math.PI) / 12),
  Math.sin((i * Math.PI) / 12),
]);

/** An overturned group, from the event that said so. */
export const ghost = ({ group, members }) => ({
  name: group,
  exists: 0,
  members: members.map((m) => [m, 1]),
  unseen: [],
  overturned: true,
});

export function outline(group, at) {
  const members = group.members
    .filter(([, p]) => p >= 0.05)
    .map(([name, p]) => ({ p, point: at(name) }))
    .filter(({ point }) => point?.every(Number.isFinite));
  const likely = members.filter(({ p }) => p >= group.exists / 2).map(({ point }) => point);
  if (!likely.length) return null;
  const corners = polygonHull(likely) ?? likely;
  const hull = polygonHull(
    corners.flatMap(([x, y]) => AROUND.map(([dx, dy]) => [x + 20 * dx, y + 20 * dy])),
  );
  const [xs, ys] = [0, 1].map((axis) => hull.map((point) => point[axis]));
  const middle = [0, 1].map(
    (axis) => likely.reduce((sum, point) => sum + point[axis], 0) / likely.length,
  );
  return {
    group,
    members,
    hull,
    middle,
    left: Math.min(...xs),
    right: Math.max(...xs),
    top: Math.min(...ys),
    bottom: Math.max(...ys),
  };
}

export function drawGroup(
  { group, members, hull, middle, left, right, top, bottom },
  room,
  crowded,
) {
  const { name, exists, overturned, reported, exact } = group;
  const style = `--colour:${groupColour(name)}`;
  const kind = overturned ? "overturned" : reported ? "reported" : "hypothesised";
  const shape = svg(
    `g.outline.${kind}`,
    { style, "data-key": `${kind} ${name}` },
    svg("path.hull", {
      d: `M${hull.map((p) => p.map((n) => n.toFixed(1))).join("L")}Z`,
      "fill-opacity": 0.03 + 0.14 * exists,
    }),
    !crowded &&
      !overturned &&
      members
        .slice(0, 60)
        .map(({ p, point }) =>
          svg("path.spoke", { d: `M${middle}L${point}`, "stroke-width": 0.5 + 3 * p }),
        ),
  );
  // Unseen members have no place, so they are counted.
  const unseen = exists && group.unseen.reduce((sum, [, p]) => sum + p, 0) / exists;
  const title = cut(name, 28);
  const about = overturned
    ? "overturned"
    : [
        reported ? "reported" : `${percent(exists)}${exact ? "" : " (inexact)"}`,
        unseen >= 0.5 && `about ${Math.round(unseen)} unseen`,
      ]
        .filter(Boolean)
        .join(" · ");
  const width = Math.max(textWidth(title, "600 12px"), textWidth(about, "11px"));
  const x = Math.max(2, Math.min(room.width - width - 2, (left + right - width) / 2));
  const corner = room.place(
    [
      [x, top - 31],
      [x, bottom + 3],
      [right + 4, middle[1] - 14],
      [left - width - 4, middle[1] - 14],
    ],
    width,
    28,
  );
  const label =
    corner &&
    svg(
      `a.title.${kind}`,
      {
        href: aboutLink(name),
        tabindex: -1,
        style,
        transform: `translate(${corner[0] + width / 2},${corner[1]})`,
        "data-key": `${kind} ${name}`,
      },
      svg("text.name", { y: 11 }, title),
      svg("text.small", { y: 25 }, about),
    );
  return [shape, label];
}
