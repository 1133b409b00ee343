// Entities where their coordinates put them, with an outline around each group. It needs no map.

import { groupColour, stateColour } from "./colours.js";
import { $, fill, svg } from "./dom.js";
import { mostRaised } from "./entities.js";
import { count, number, percent } from "./format.js";
import { pie } from "./groups.js";
import { cut, Room, textWidth } from "./labels.js";
import { drawGroup, ghost, outline } from "./outlines.js";
import { aboutLink } from "./route.js";
import { store } from "./store.js";
import { geoAzimuthalEquidistant, geoCentroid, scaleLinear } from "./vendor/d3.esm.js";
import { isLink, targetsOf } from "./verdicts.js";
import { zoomable } from "./zooming.js";

const EARTH_KM = 6371;
const MARGIN = 62;
const MOST_DOTS = 250; // past this, neighbours are drawn as one square
const CELL = 18;
const MOST_GROUPS = 40;
const DOT = 7;

const view = zoomable($("plan"), () => drawPlan(scene));
const frame = $("plan").querySelector(".drawing");
let scene = null;
let fitted = null;
let projected = new WeakMap(); // from what is known of an entity to its place on the plane

frame.addEventListener("click", ({ target }) => {
  const cell = target.closest(".cell");
  if (cell) view.zoomAt(cell.dataset.at.split(",").map(Number));
});

export function drawPlan(latest) {
  scene = latest;
  const placed = scene.everyone.filter(({ known }) => known?.place);
  $("plan").hidden = !placed.length;
  const [width, height] = [frame.clientWidth, frame.clientHeight];
  if (!placed.length || !width) return;
  view.resize(width, height);
  // While somebody is looking closely, a new entity must not shift the ground.
  if (view.transform.k === 1 || !fitted) fitted = fit(placed, width, height);
  const at = (name) => {
    const known = store.entities.get(name)?.known;
    return known?.place && view.transform.apply(fitted.toPixels(onPlane(known)));
  };
  const wanted = scene.narrowed && new Set(scene.entities);
  const points = placed
    .map((entity) => ({ entity, point: at(entity.name), faint: wanted && !wanted.has(entity) }))
    .filter(({ point: [x, y] }) => x >= 0 && x <= width && y >= 0 && y <= height);
  const crowded = points.length > MOST_DOTS;
  const room = new Room(width, height);
  if (!crowded)
    points.forEach(({ point: [x, y] }) =>
      room.take({ x: x - DOT, y: y - DOT, width: 2 * DOT, height: 2 * DOT }),
    );
  const outlines = [
    ...scene.groups.map((group) => outline(group, at)),
    ...scene.overturned.map((event) => outline(ghost(event), at)),
  ].filter(
    (each) => each && each.right > 0 && each.left < width && each.bottom > 0 && each.top < height,
  );
  const drawn = outlines.slice(0, MOST_GROUPS).map((each) => drawGroup(each, room, crowded));
  const matching = points.filter(({ faint }) => !faint);
  fill(
    frame,
    svg(
      "svg",
      { width, height },
      grid(width, height),
      svg(
        "g",
        drawn.map(([shape]) => shape),
      ),
      svg("g", crowded ? cells(matching) : points.map((each) => dot(each, room))),
      svg(
        "g",
        drawn.map(([, label]) => label),
      ),
    ),
  );
  fill(
    $("plan-note"),
    crowded
      ? `${number(matching.length)} entities; colour shows the share that is raised or grouped`
      : count(points.length, "entity", "entities"),
    outlines.length > MOST_GROUPS && `; ${MOST_GROUPS} of ${number(outlines.length)} groups`,
  );
}

/** Kilometres east and south of the middle, or the entity's own lengths. */
function onPlane(known) {
  if (!projected.has(known)) projected.set(known, fitted.project(known.place));
  return projected.get(known);
}

function fit(placed, width, height) {
  const { geographic } = store.model;
  const key = `${geographic} ${placed.length}`;
  if (fitted?.key !== key) {
    let project = ([x, y]) => [x, -y];
    if (geographic) {
      const [east, north] = geoCentroid({
        type: "MultiPoint",
        coordinates: placed.map(({ known }) => known.place),
      });
      project = geoAzimuthalEquidistant()
        .rotate([-east || 0, -north || 0])
        .scale(EARTH_KM)
        .translate([0, 0]);
    }
    [fitted, projected] = [{ key, project }, new WeakMap()];
  }
  let [left, top, right, bottom] = [Infinity, Infinity, -Infinity, -Infinity];
  for (const { known } of placed) {
    const [x, y] = onPlane(known);
    if (!Number.isFinite(x + y)) continue; // the far side of the Earth has no one place
    [left, top, right, bottom] = [
      Math.min(left, x),
      Math.min(top, y),
      Math.max(right, x),
      Math.max(bottom, y),
    ];
  }
  const margin = Math.min(MARGIN, width / 7);
  let scale = Math.min(
    (width - 2 * margin) / (right - left),
    (height - 2 * margin) / (bottom - top),
  );
  if (!(scale > 0 && scale < Infinity)) scale = 10; // they are all in one place
  const toPixels = ([x, y]) => [
    width / 2 + (x - (left + right) / 2) * scale,
    height / 2 + (y - (top + bottom) / 2) * scale,
  ];
  return { ...fitted, scale, toPixels };
}

/** Squares of a round size, one of which is measured. */
function grid(width, height) {
  const perUnit = fitted.scale * view.transform.k;
  const [, size] = scaleLinear([0, 400 / perUnit], [0, 1]).ticks(5);
  const step = size * perUnit;
  const [x0, y0] = view.transform
    .apply(fitted.toPixels([0, 0]))
    .map((n) => ((n % step) + step) % step);
  let d = "";
  for (let x = x0; x < width; x += step) d += `M${x.toFixed(1)},0V${height}`;
  for (let y = y0; y < height; y += step) d += `M0,${y.toFixed(1)}H${width}`;
  const round = (n) => Number(n.toPrecision(3)).toLocaleString("en", { maximumFractionDigits: 6 });
  const length = !store.model.geographic
    ? round(size)
    : size < 1
      ? `${round(1000 * size)} m`
      : `${round(size)} km`;
  return [
    svg("path.grid-lines", { d }),
    svg("path.ruler", { d: `M12,${height - 15}v4h${step}v-4` }),
    svg("text.small.scale", { x: 16, y: height - 17 }, length),
    store.model.geographic &&
      svg("text.small", { x: width - 10, y: 18, "text-anchor": "end" }, "N ↑"),
  ];
}

/** A member shows how likely it is to be in its group. Any other shows its first target. */
function looks(entity) {
  const home = scene.homes.get(entity.name);
  if (home)
    return {
      p: home.p,
      colour: groupColour(home.group.name),
      says: `in ${home.group.name} ${percent(home.p)}`,
    };
  const target = targetsOf(entity.name).find((each) => !isLink(each) && !each.answer.error);
  if (!target) return { p: 0, colour: "var(--state-0)", says: "" };
  const { state, probability, exact } = target.answer;
  const says = `${target.variable} ${state} ${percent(target.answer.posterior[state])}${exact ? "" : ", inexact"}`;
  return { p: probability, colour: stateColour(target, state), says, square: true };
}

function dot({ entity, point: [x, y], faint }, room) {
  const { p, colour, says, square } = looks(entity);
  const label = cut(entity.name, 18);
  const width = textWidth(label, "11px");
  const corner = room.place(
    [
      [x + DOT + 3, y - 7],
      [x - DOT - 3 - width, y - 7],
      [x - width / 2, y + DOT + 1],
      [x - width / 2, y - DOT - 15],
    ],
    width,
    14,
  );
  const side = 12 * Math.sqrt(p);
  return svg(
    `a.dot${faint ? ".faint" : ""}`,
    {
      href: aboutLink(entity.name),
      tabindex: -1,
      style: `--colour:${colour}`,
      transform: `translate(${x.toFixed(1)},${y.toFixed(1)})`,
      "data-key": entity.name,
    },
    svg("title", `${entity.name}${says && ": "}${says}`),
    svg("circle.reach", { r: 14 }),
    square
      ? [
          svg("rect.rim", { x: -6, y: -6, width: 12, height: 12, rx: 2 }),
          svg("rect.share", { x: -side / 2, y: -side / 2, width: side, height: side, rx: 2 }),
        ]
      : pie(p, DOT),
    corner && svg("text.label", { x: corner[0] - x, y: corner[1] - y + 11 }, label),
  );
}

/** A square is darker for more entities. Within it is the share that is raised, or in a group. */
function cells(points) {
  const across = ([x, y]) => Math.floor(x / CELL) + 10_000 * Math.floor(y / CELL);
  const rank = ({ entity }) => Math.max(scene.homes.get(entity.name)?.p ?? 0, mostRaised(entity));
  return [...Map.groupBy(points, ({ point }) => across(point))].map(([key, inside]) => {
    const [x, y] = inside[0].point.map((n) => (Math.floor(n / CELL) + 0.5) * CELL);
    const raised = inside.filter((each) => rank(each) > 0.5);
    const top = raised.length > 0 && raised.reduce((a, b) => (rank(b) > rank(a) ? b : a));
    const square = (side, more) =>
      svg("rect", { x: -side / 2, y: -side / 2, width: side, height: side, rx: 2, ...more });
    return svg(
      "g.cell",
      { transform: `translate(${x},${y})`, "data-key": key, "data-at": [x, y] },
      square(CELL - 2, {
        "fill-opacity": Math.min(0.8, 0.2 + 0.08 * Math.log2(inside.length)).toFixed(2),
      }),
      top &&
        square(Math.max(3, Math.round((CELL - 2) * Math.sqrt(raised.length / inside.length))), {
          class: "share",
          style: `--colour:${looks(top.entity).colour}`,
        }),
    );
  });
}
