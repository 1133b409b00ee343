// Groups that have a span in time: a lane for each, with its members at their first reports.

import { groupColour } from "./colours.js";
import { $, fill, svg } from "./dom.js";
import { axisTime, count, moment, number, percent } from "./format.js";
import { pie } from "./groups.js";
import { cut, Room, textWidth } from "./labels.js";
import { ghost } from "./outlines.js";
import { aboutLink } from "./route.js";
import { store } from "./store.js";
import { scaleTime } from "./vendor/d3.esm.js";
import { zoomable } from "./zooming.js";

const LANE = 56;
const AXIS = 22;
const MARGIN = 36;
const MOST_LANES = 6;
const DOT = 6;
const APART = 12; // pixels, within which members are drawn as one

const view = zoomable($("timeline"), () => drawTimeline(scene));
const frame = $("timeline").querySelector(".drawing");
let scene = null;
let domain = null;

const timeOf = (name) => {
  const seconds = store.entities.get(name)?.known?.time;
  return seconds == null ? null : 1000 * seconds;
};

function lane(group) {
  const members = group.members
    .filter(([, p]) => p >= 0.05)
    .map(([name, p]) => ({ name, p, time: timeOf(name) }))
    .filter(({ time }) => time !== null)
    .sort((a, b) => a.time - b.time);
  const likely = members.filter(({ p }) => p >= group.exists / 2);
  return likely.length ? { group, members, likely } : null;
}

export function drawTimeline(latest) {
  scene = latest;
  const timed = scene.everyone.filter(({ known }) => known?.time != null);
  $("timeline").hidden = !timed.length;
  const width = frame.clientWidth;
  if (!timed.length || !width) return;
  // While somebody is looking closely, a new member must not shift the axis.
  if (view.transform.k === 1 || !domain) {
    const times = timed.map(({ known }) => 1000 * known.time);
    const [first, last] = [
      times.reduce((a, b) => Math.min(a, b)),
      times.reduce((a, b) => Math.max(a, b)),
    ];
    const spare = Math.max(0, 60_000 - (last - first));
    domain = [first, last + spare];
  }
  const x = view.transform.rescaleX(scaleTime(domain, [MARGIN, width - MARGIN]));
  const visible = ({ time }) => x(time) > -DOT && x(time) < width + DOT;

  const ghosts = scene.overturned.map(ghost);
  const all = [...scene.groups, ...ghosts]
    .map(lane)
    .filter((each) => each && x(each.members.at(-1).time) > 0 && x(each.members[0].time) < width);
  const lanes = all.slice(0, MOST_LANES).sort((a, b) => a.likely[0].time - b.likely[0].time);
  const inLanes = new Set(lanes.flatMap(({ likely }) => likely.map(({ name }) => name)));
  const others = scene.entities
    .filter(({ name, known }) => known?.time != null && !inLanes.has(name))
    .map(({ name }) => ({ name, p: 1, time: timeOf(name) }))
    .filter(visible)
    .sort((a, b) => a.time - b.time);
  const height = AXIS + LANE * Math.max(1, lanes.length + (others.length > 0)) + 4;
  view.resize(width, height);
  const room = new Room(width, height);
  const ticks = x.ticks(Math.max(2, width / 110));
  const spans = lanes.map(({ group, members, likely }, i) => {
    const y = AXIS + i * LANE;
    const about = group.overturned
      ? "overturned"
      : group.reported
        ? "reported"
        : `${percent(group.exists)}${group.exact ? "" : " (inexact)"}`;
    const title = cut(group.name, 30);
    const left = Math.max(
      6,
      Math.min(x(likely[0].time) - 10, width - textWidth(`${title} ${about}`, "600 12px") - 10),
    );
    return svg(
      `g.lane${group.overturned ? ".overturned" : ""}`,
      {
        style: `--colour:${groupColour(group.name)}`,
        "data-key": `${about === "overturned"} ${group.name}`,
      },
      svg(
        "a.title",
        { href: aboutLink(group.name), tabindex: -1 },
        svg(
          "text",
          { x: left, y: y + 15 },
          svg("tspan.name", title),
          " ",
          svg("tspan.small", about),
        ),
      ),
      span("possible", members, x, y + 31, width),
      span("likely", likely, x, y + 31, width),
      dots(members.filter(visible), x, y + 31, room, group.overturned),
    );
  });
  const y = AXIS + lanes.length * LANE;
  fill(
    frame,
    svg(
      "svg",
      { width, height },
      svg("path.grid-lines", {
        d: ticks.map((t) => `M${x(t).toFixed(1)},${AXIS}V${height}`).join(""),
      }),
      svg(
        "g",
        ticks
          .filter((t) => x(t) > 24 && x(t) < width - 24)
          .map((t) =>
            svg(
              "text.small",
              { x: x(t), y: 15, "text-anchor": "middle" },
              axisTime(t, (ticks[1] - ticks[0]) / 1000),
            ),
          ),
      ),
      svg("g", spans),
      others.length > 0 &&
        svg(
          "g.lane.others",
          { style: "--colour:var(--state-0)" },
          svg(
            "text.small",
            { x: 8, y: y + 15 },
            all.length > lanes.length ? "In other groups, or in none" : "Probably in no group",
          ),
          dots(others, x, y + 31, room),
        ),
    ),
  );
  fill(
    $("timeline-note"),
    `From ${moment(Math.round(x.invert(MARGIN) / 1000) * 1000)}`,
    all.length > lanes.length && `; ${number(lanes.length)} of ${count(all.length, "group")}`,
  );
}

function span(kind, members, x, y, width) {
  const [from, to] = [members[0], members.at(-1)].map(({ time }) =>
    Math.max(-20, Math.min(width + 20, x(time))),
  );
  return svg(`rect.span.${kind}`, {
    x: from - 10,
    y: y - 10,
    width: to - from + 20,
    height: 20,
    rx: 10,
  });
}

function dots(members, x, y, room, plain) {
  const piles = [...Map.groupBy(members, ({ time }) => Math.round(x(time) / APART)).values()];
  return piles.map((pile) => {
    const { name, p, time } = pile.reduce((a, b) => (b.p > a.p ? b : a));
    const more = pile.length > 1 ? ` +${pile.length - 1}` : "";
    const label = cut(name, 16) + more;
    const width = piles.length < 40 && textWidth(label, "11px") + 6;
    const corner =
      width &&
      room.place(
        [-width / 2, -8, 8 - width].map((dx) => [x(time) + dx, y + 11]),
        width,
        13,
      );
    return svg(
      "a.dot",
      {
        href: aboutLink(name),
        tabindex: -1,
        transform: `translate(${x(time).toFixed(1)},${y})`,
        "data-key": name,
      },
      svg("title", `${name}${more}, ${moment(time)}`),
      pie(plain ? 0 : p, DOT),
      corner && svg("text.label", { x: corner[0] - x(time) + 3, y: 22 }, label),
    );
  });
}
