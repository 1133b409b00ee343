// A target's published posteriors over time, drawn by uPlot.

import { $, fill, h } from "./dom.js";
import { clock, colour, empty, moment, percent } from "./format.js";
import { standIn } from "./reasons.js";

const HEIGHT = 168;
const dayFormat = new Intl.DateTimeFormat(undefined, { month: "short", day: "numeric" });

let plot = null;
let shown = null;

export function drawChart(history) {
  const sameStates = plot && JSON.stringify(history?.states) === JSON.stringify(shown.states);
  shown = history;
  const drawable = history?.times?.length > 1 && history.states.length > 0;
  fill(
    $("history-note"),
    drawable &&
      `${history.clock === "wall" ? "Published since" : "Since"} ${moment(history.times[0] * 1000)}`,
  );
  $("chart").setAttribute("aria-label", drawable ? summary(history) : "No history yet");
  if (drawable && sameStates) return plot.setData([history.times, ...history.series]);
  plot?.destroy();
  plot = null;
  if (!drawable)
    return fill(
      $("chart"),
      standIn(history) ?? empty(null, "There is no earlier posterior to chart yet."),
    );
  fill($("chart"));
  plot = new uPlot(options(history), [history.times, ...history.series], $("chart"));
  showLatest(plot);
}

function summary({ states, series }) {
  const figure = (p) => (p === null ? "no answer" : percent(p));
  return states
    .map((state, i) => `${state}: from ${figure(series[i][0])} to ${figure(series[i].at(-1))}`)
    .join("; ");
}

/** A canvas cannot use CSS variables, so the browser is asked what one comes to. */
function resolve(css) {
  const probe = document.body.appendChild(h("span", { style: `color:${css}` }));
  const { color } = getComputedStyle(probe);
  probe.remove();
  return color;
}

/** Whether more than one state was possible at that point. */
const doubtful = (u, index) => u.data.slice(1).filter((series) => series[index] > 0).length > 1;

function showLatest(u) {
  if (u.cursor.idx == null) u.setLegend({ idx: u.data[0].length - 1 }, false);
}

function ticks(u, splits, axis, space, step) {
  return splits.map((seconds) => {
    if (!Number.isInteger(seconds)) return "";
    const date = new Date(seconds * 1000);
    return step >= 86_400 || clock(date) === "00:00"
      ? dayFormat.format(date)
      : clock(date, step < 60);
  });
}

function options({ states }) {
  const axis = {
    stroke: resolve("var(--muted)"),
    font: `12px ${getComputedStyle(document.body).fontFamily}`,
    ticks: { show: false },
  };
  const series = states.map((label, i) => {
    const stroke = resolve(colour(i));
    const mirror = states.length === 2 && i === 0; // its line would only repeat the other's
    return {
      label,
      stroke,
      width: 2,
      fill: states.length === 2 && i ? stroke.replace(")", ", 0.14)") : undefined,
      // A posterior stands until the next is published.
      paths: mirror ? () => null : uPlot.paths.stepped({ align: 1 }),
      points: {
        show: !mirror,
        size: 7,
        fill: stroke,
        filter: (u, s, show) => (show ? [u.data[0].length - 1] : null),
      },
      value: (u, p, column, index) =>
        p == null ? "–" : percent(Math.min(p, 1 - Number.EPSILON * doubtful(u, index))),
    };
  });
  return {
    width: $("chart").clientWidth,
    height: HEIGHT,
    padding: [8, 18, 0, 0],
    cursor: { y: false, drag: { x: false } },
    legend: { markers: { width: 0, fill: (u, i) => series[i - 1]?.stroke } },
    scales: {
      x: { range: (u, first, latest) => [first, latest + (latest - first) / 50] },
      y: { range: [0, 1] },
    },
    series: [
      {
        label: "At",
        value: (u, t) => (t == null ? "–" : moment(t * 1000, u.data[0].at(-1) * 1000)),
      },
      ...series,
    ],
    axes: [
      { ...axis, size: 28, space: 70, grid: { show: false }, values: ticks },
      {
        ...axis,
        size: 42,
        grid: { stroke: resolve("var(--line)"), width: 1 },
        splits: [0, 0.25, 0.5, 0.75, 1],
        values: (u, ps) => ps.map((p) => `${p * 100}%`),
      },
    ],
    hooks: { setLegend: [showLatest], draw: [showLatest] },
  };
}

new ResizeObserver(() => {
  const width = $("chart").clientWidth;
  if (width && plot && width !== plot.width) plot.setSize({ width, height: HEIGHT });
}).observe($("chart"));

addEventListener("themechange", () => {
  plot?.destroy();
  plot = null;
  drawChart(shown);
});
