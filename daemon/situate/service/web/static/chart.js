// A target's published posteriors over time, drawn by uPlot.

import { stateColour } from "./colours.js";
import { $, fill, h } from "./dom.js";
import { axisTime, empty, moment, percent } from "./format.js";
import { standIn } from "./reasons.js";

const HEIGHT = 168;

let plot = null;
let shown = null;
let target = null;
let looks = null; // all that a plot cannot change once it is made

const columns = ({ times, series, exists }) => [times, ...series, ...(exists ? [exists] : [])];
const looksOf = (history) =>
  JSON.stringify([
    history?.states?.map((state) => [state, stateColour(target, state)]),
    target?.answer.state,
    Boolean(history?.exists),
  ]);

/** The chart is of the state that is likeliest now. */
export function emphasise(latest) {
  target = latest;
  if (plot && looksOf(shown) !== looks) drawChart(shown);
}

export function drawChart(history) {
  const sameStates = plot && looksOf(history) === looks;
  [shown, looks] = [history, looksOf(history)];
  const drawable = history?.times?.length > 1 && history.states.length > 0;
  fill(
    $("history-note"),
    drawable && [
      target.answer.state != null && `“${target.answer.state}”, `,
      `${history.clock === "wall" ? "published since" : "since"} ${moment(history.times[0] * 1000)}`,
      history.inexact?.includes(1) && "; inexact where shaded",
    ],
  );
  $("chart").setAttribute("aria-label", drawable ? summary(history) : "No history yet");
  if (drawable && sameStates) return plot.setData(columns(history));
  plot?.destroy();
  plot = null;
  if (!drawable)
    return fill(
      $("chart"),
      standIn(history) ?? empty(null, "There is no earlier posterior to chart yet."),
    );
  fill($("chart"));
  plot = new uPlot(options(history), columns(history), $("chart"));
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
const doubtful = (u, index) => shown.series.filter((series) => series[index] > 0).length > 1;

function showLatest(u) {
  if (u.cursor.idx == null) u.setLegend({ idx: u.data[0].length - 1 }, false);
}

const ticks = (u, splits, axis, space, step) =>
  splits.map((seconds) => axisTime(new Date(seconds * 1000), step));

/** A band behind each stretch in which the published answer was approximate. */
function shadeInexact(u) {
  const { times, inexact } = shown;
  const { left, top, width, height } = u.bbox;
  u.ctx.fillStyle = resolve("var(--warn-soft)");
  inexact?.forEach((mark, i) => {
    if (!mark) return;
    const from = Math.floor(u.valToPos(times[i], "x", true));
    const to = i + 1 < times.length ? u.valToPos(times[i + 1], "x", true) : left + width;
    u.ctx.fillRect(from, top, Math.ceil(to - from), height);
  });
}

function options({ states, exists }) {
  const axis = {
    stroke: resolve("var(--muted)"),
    font: `12px ${getComputedStyle(document.body).fontFamily}`,
    ticks: { show: false },
  };
  const series = states.map((label) => {
    const stroke = resolve(stateColour(target, label));
    const named = label === (target.answer.state ?? states.at(-1));
    const mirror = states.length === 2 && !named; // its line would only repeat the other's
    return {
      label,
      stroke,
      width: named ? 2.5 : 1,
      fill: named ? stroke.replace(")", ", 0.14)") : undefined,
      // A posterior stands until the next is published.
      paths: mirror ? () => null : uPlot.paths.stepped({ align: 1 }),
      points: {
        show: named,
        size: 7,
        fill: stroke,
        filter: (u, s, show) => (show ? [u.data[0].length - 1] : null),
      },
      value: (u, p, column, index) =>
        p == null ? "–" : percent(Math.min(p, 1 - Number.EPSILON * doubtful(u, index))),
    };
  });
  if (exists)
    series.push({
      label: "exists",
      stroke: resolve("var(--guess)"),
      width: 1.5,
      dash: [5, 5],
      paths: uPlot.paths.stepped({ align: 1 }),
      points: { show: false },
      value: (u, p) => (p == null ? "–" : percent(p)),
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
    hooks: { drawClear: [shadeInexact], setLegend: [showLatest], draw: [showLatest] },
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
