// Where the nodes and arcs of a network go. dagre does the layering and routing.

import { Graph, layout } from "./vendor/dagre.esm.js";

const MOST_NODES = 120; // more cannot be read, and would freeze the page
const MOST_ARCS = 300;
const ARROW = 7; // the straight end of an arc

/** The part of a network nearest to its targets, with arcs renumbered to match. */
export function nearest({ nodes, arcs }, most = MOST_NODES) {
  if (nodes.length <= most && arcs.length <= MOST_ARCS) return { nodes, arcs };
  const neighbours = nodes.map(() => []);
  for (const [from, to] of arcs) {
    neighbours[from].push(to);
    neighbours[to].push(from);
  }
  const queue = new Set(nodes.flatMap((node, i) => (node.role === "target" ? [i] : [])));
  const kept = new Map();
  let drawnArcs = 0;
  for (const i of queue) {
    drawnArcs += neighbours[i].filter((j) => kept.has(j)).length;
    if (kept.size === most || drawnArcs > MOST_ARCS) break;
    kept.set(i, kept.size);
    for (const j of neighbours[i]) queue.add(j);
  }
  return {
    nodes: [...kept.keys()].map((i) => nodes[i]),
    arcs: arcs
      .filter((arc) => arc.every((i) => kept.has(i)))
      .map((arc) => arc.map((i) => kept.get(i))),
  };
}

const recent = new Map(); // layouts, which are slow to make

/** Lay boxes out downwards or rightwards, whichever shows them larger in `room`. */
export function place(boxes, arcs, room) {
  const key = JSON.stringify([boxes, arcs]);
  if (!recent.has(key))
    recent.set(
      key,
      ["LR", "TB"].map((way) => arrange(boxes, arcs, way)),
    );
  if (recent.size > 16) recent.delete(recent.keys().next().value);
  const fit = ({ width, height }) => Math.min(1, room.width / width, room.height / height);
  const [across, down] = recent.get(key);
  const best = fit(down) > fit(across) ? down : across;
  return { ...best, fit: fit(best) };
}

function arrange(boxes, arcs, rankdir) {
  const graph = new Graph();
  const across = rankdir === "LR";
  graph.setGraph({
    rankdir,
    nodesep: across ? 12 : 16,
    ranksep: across ? 56 : 44,
    edgesep: 10,
    marginx: 16,
    marginy: 16,
  });
  boxes.forEach((box, i) => graph.setNode(`n${i}`, { ...box }));
  for (const [from, to] of arcs) graph.setEdge(`n${from}`, `n${to}`, {});
  layout(graph);
  const { width, height } = graph.graph();
  const placed = boxes.map((_, i) => graph.node(`n${i}`));
  const routes = arcs.map(([from, to]) => graph.edge(`n${from}`, `n${to}`).points);
  return { width, height, boxes: placed, paths: trace(placed, arcs, routes, across) };
}

/**
 * SVG paths for dagre's routes. They run straight through each layer and bend only between
 * layers, so that none passes behind a node. `u` is along the layers' order, and `v` across it.
 */
function trace(boxes, arcs, routes, across) {
  const turned = ({ x, y, width, height }) =>
    across
      ? { u: x, v: y, depth: width, breadth: height }
      : { u: y, v: x, depth: height, breadth: width };
  const at = (u, v) => (across ? [u, v] : [v, u]).map((n) => n.toFixed(1)).join(",");
  const nodes = boxes.map(turned);
  const depths = new Map();
  for (const { u, depth } of nodes)
    depths.set(Math.round(u), Math.max(depth, depths.get(Math.round(u)) ?? 0));
  const half = ({ u }) => depths.get(Math.round(u)) / 2;
  const stops = arcs.map(([from, to], i) => [
    nodes[from],
    ...routes[i]
      .slice(1, -1)
      .map(turned)
      .filter(({ u }) => depths.has(Math.round(u))),
    nodes[to],
  ]);
  // A node's arcs are spread along its side, in the order of where they lead.
  const port = (arc, end) => {
    const node = nodes[arcs[arc][end]];
    const towards = (i) => stops[i].at(end ? -2 : 1).v;
    const peers = [...arcs.keys()]
      .filter((i) => arcs[i][end] === arcs[arc][end])
      .sort((a, b) => towards(a) - towards(b));
    const spacing = Math.min(18, (0.7 * node.breadth) / peers.length);
    return { ...node, v: node.v + (peers.indexOf(arc) - (peers.length - 1) / 2) * spacing };
  };
  return stops.map((between, arc) => {
    const points = [port(arc, 0), ...between.slice(1, -1), port(arc, 1)];
    const [first, end] = [points[0], points.at(-1)];
    let path = `M${at(first.u + first.depth / 2, first.v)}`;
    points.slice(1).forEach((to, i) => {
      const from = points[i];
      const [leave, enter] = [from.u + half(from), to.u - half(to) - ARROW];
      const mid = (leave + enter) / 2;
      path += `L${at(leave, from.v)}C${at(mid, from.v)} ${at(mid, to.v)} ${at(enter, to.v)}`;
    });
    return `${path}L${at(end.u - end.depth / 2, end.v)}`;
  });
}
