// A target's situation-specific network, as a drawing, and what was pruned from it.

import { $, fill, h, svg } from "./dom.js";
import {
  count,
  empty,
  keepDoubt,
  moment,
  name,
  number,
  percent,
  saying,
  term,
  when,
} from "./format.js";
import { nearest, place } from "./layout.js";
import { beliefBar, labels, measure, shape } from "./nodes.js";
import { standIn } from "./reasons.js";

const LEGIBLE = 0.72; // the smallest scale at which labels can be read
const FEWEST = 4; // nodes
const PRUNED_LIST = 200; // the daemon cuts the list there
const ROLES = { target: "Target", evidence: "Evidence", context: "Context", internal: "Internal" };
const PRUNED = {
  barren: "They have no evidence below them, so they sum to one.",
  "d-separated": "The evidence blocks every path from them to the target.",
  nuisance: "They bear on the answer through a single node, and are summed into it.",
};

let answer = null;
let drawn = null;
let picked = null; // the identity of the node that is being looked at
let today = null; // times on this day are written without it
let zoom = 1;
let whole = false;

const identity = ({ variable, args, time }) => JSON.stringify([variable, args, time]);

/** As many of the nodes nearest the target as can be read in the box, unless all are asked for. */
function legible(network) {
  let part = nearest(network);
  while (!whole && part.nodes.length > FEWEST) {
    const share = arrange(part).fit / LEGIBLE;
    if (share >= 1) break;
    const fewer = part.nodes.length * Math.max(0.3, Math.min(0.85, share));
    part = nearest(network, Math.max(FEWEST, Math.floor(fewer)));
  }
  return part;
}

function arrange({ nodes, arcs }) {
  const room = {
    width: $("graph").offsetWidth,
    height: parseFloat(getComputedStyle($("graph")).maxHeight),
  };
  return place(
    nodes.map((node) => measure(labels(node, today), node.role)),
    arcs,
    room,
  );
}

export function drawNetwork(latest) {
  const first = !drawn;
  answer = latest;
  const network = answer?.network;
  const times = (network?.nodes ?? []).flatMap(({ time }) => time ?? []).sort();
  today = answer?.time ?? times.at(-1);
  for (const node of network?.nodes ?? []) keepDoubt(node.posterior);
  drawn = network?.nodes.length ? legible(network) : null;
  if (network) $("steps").hidden = !times.length && !network.truncated;
  drawPruned(network?.pruned ?? []);
  if (!drawn) {
    [picked, zoom, whole] = [null, 1, false];
    fill($("graph"), standIn(answer) ?? empty(null, "This answer needs no network."));
    fill($("graph-notes"));
    return fill($("node"));
  }
  drawGraph();
  if (first) centre();
  const sample = (classes, role, label) =>
    h(
      "li",
      svg(
        `svg.${classes}`,
        { width: 26, height: 16, viewBox: "-13 -8 26 16", "aria-hidden": true },
        shape(role, 23, 13),
      ),
      label,
    );
  fill(
    $("graph-notes"),
    h(
      "ul.key",
      Object.entries(ROLES).map(([role, label]) => sample(role, role, label)),
      sample("internal.hypothesised", "internal", "Hypothesised"),
      h("li", h("i", "In italics: the fragment")),
    ),
    h(
      "p.note",
      drawn.nodes.length < network.nodes.length
        ? `The ${number(drawn.nodes.length)} nodes nearest the target are drawn, of ${number(network.nodes.length)}.`
        : `${count(network.nodes.length, "node")} and ${count(network.arcs.length, "arc")}.`,
      network.nodes.some((node) => node.hypothesised) &&
        " The likeliest grouping is drawn; the answer and the beliefs weigh the others too.",
      network.truncated && " Earlier steps are not drawn, but they count in the answer.",
      " ",
      (whole || drawn.nodes.length < nearest(network).nodes.length) &&
        h("button.quiet", { "aria-expanded": whole }, whole ? "Draw fewer" : "Draw more"),
    ),
  );
}

function drawGraph() {
  const { nodes, arcs } = drawn;
  const plan = arrange(drawn);
  const scale = plan.fit * zoom;
  const chosen = nodes.findIndex((node) => identity(node) === picked);
  const tabStop =
    chosen >= 0
      ? chosen
      : Math.max(
          0,
          nodes.findIndex((node) => node.role === "target"),
        );

  const drawNode = (node, i) => {
    const { x, y, width, height } = plan.boxes[i];
    const { title, time, value, belief, exists, fragment } = labels(node, today);
    const top = -height / 2;
    return svg(
      "g",
      {
        class: ["node", node.role, node.hypothesised && "hypothesised", i === chosen && "picked"]
          .filter(Boolean)
          .join(" "),
        transform: `translate(${x},${y})`,
        role: "button",
        tabindex: i === tabStop ? 0 : -1,
        "data-key": identity(node),
      },
      svg("rect.halo", {
        x: -width / 2 - 4,
        y: top - 4,
        width: width + 8,
        height: height + 8,
        rx: 6,
      }),
      svg("desc", `${node.role}${node.hypothesised ? ", hypothesised" : ""}`),
      shape(node.role, width, height),
      svg("text.title", { y: top + 18.5 }, title),
      (time || value || belief) &&
        svg(
          "text.about",
          { y: top + 34 },
          time,
          time && (value || belief) && " ",
          belief
            ? svg("tspan.believed", `${belief.state} ${belief.chance}`)
            : value && svg("tspan.value", value),
        ),
      belief && beliefBar(node, top + 39, width - (node.role === "context" ? 44 : 24)),
      exists && svg("text.if-exists", { y: top + 57 }, exists),
      fragment && svg("text.fragment", { y: -top - 8.5 }, fragment),
    );
  };
  fill(
    $("graph"),
    svg(
      "svg",
      {
        width: Math.floor(plan.width * scale),
        height: Math.floor(plan.height * scale),
        viewBox: `0 0 ${plan.width} ${plan.height}`,
        role: "group",
        "aria-label": "Network. The arrow keys move between nodes.",
      },
      svg(
        "marker",
        {
          id: "arrow",
          viewBox: "0 0 10 10",
          refX: 10,
          refY: 5,
          markerWidth: 8,
          markerHeight: 8,
          markerUnits: "userSpaceOnUse",
          orient: "auto",
        },
        svg("path", { d: "M0,0.5L10,5L0,9.5Z" }),
      ),
      svg(
        "g",
        plan.paths.map((d, i) =>
          svg(arcs[i].includes(chosen) ? "path.arc.lit" : "path.arc", {
            d,
            "marker-end": "url(#arrow)",
          }),
        ),
      ),
      svg("g", nodes.map(drawNode)),
    ),
  );
  fill($("node"), chosen >= 0 && describe(chosen));
}

function describe(index) {
  const { nodes, arcs } = drawn;
  const node = nodes[index];
  const at = ({ time }) => (time == null ? "" : ` at ${moment(time, today)}`);
  const parents = arcs
    .filter(([, to]) => to === index)
    .map(([from]) => term(nodes[from].variable, nodes[from].args) + at(nodes[from]));
  const fragments = node.fragments ?? [];
  return [
    name(node.variable, node.args),
    at(node),
    saying(node),
    node.posterior && [
      ": ",
      Object.entries(node.posterior)
        .sort((a, b) => b[1] - a[1])
        .slice(0, 8)
        .map(([state, p]) => `${state} ${percent(p)}`)
        .join(", "),
      !node.exact && " (inexact)",
      node.exists != null && `, if it exists (${percent(node.exists)})`,
    ],
    `. ${ROLES[node.role] ?? node.role} node${node.hypothesised ? ", hypothesised" : ""}. `,
    fragments.length > 0 && [
      fragments.length > 1 ? "Fragments: " : "Fragment: ",
      h("code", fragments.join(", ")),
      ". ",
    ],
    parents.length > 0 && `Parents: ${parents.join("; ")}.`,
  ];
}

function drawPruned(pruned) {
  const [summary, body] = $("pruned").children;
  $("pruned").hidden = !pruned.length;
  const kinds = [...new Set(pruned.map(({ why }) => why))].map((why) => [
    why,
    pruned.filter((node) => node.why === why),
  ]);
  fill(
    summary,
    "Pruned: ",
    kinds.map(([why, nodes]) => `${number(nodes.length)} ${why}`).join(", "),
    pruned.length >= PRUNED_LIST && ` (the first ${PRUNED_LIST})`,
  );
  fill(
    body,
    kinds.map(([why, nodes]) => [
      h("p", h("b", `${why[0].toUpperCase()}${why.slice(1)}. `), h("span.muted", PRUNED[why])),
      h(
        "ul",
        nodes.map((node) => h("li", term(node.variable, node.args), when(node.time, today))),
      ),
    ]),
  );
}

const middle = (element) => {
  const { x, y, width, height } = element.getBoundingClientRect();
  return [x + width / 2, y + height / 2];
};

function centre() {
  const [[x, y], [frameX, frameY]] = [
    middle($("graph").querySelector("[tabindex='0']")),
    middle($("graph")),
  ];
  $("graph").scrollBy(x - frameX, y - frameY);
}

function zoomBy(factor) {
  if (!drawn) return;
  zoom = Math.max(1, Math.min(3 / arrange(drawn).fit, zoom * factor));
  drawGraph();
  centre();
}

$("zoom-in").addEventListener("click", () => zoomBy(1.3));
$("zoom-out").addEventListener("click", () => zoomBy(1 / 1.3));
addEventListener("resize", () => drawn && drawNetwork(answer));
$("graph-notes").addEventListener("click", ({ target }) => {
  if (!target.matches("button")) return;
  [whole, zoom] = [!whole, 1];
  drawNetwork(answer);
});

// On the document: Chromium makes a tab stop of any SVG element that listens for focus.
document.addEventListener("focusin", ({ target }) => {
  if (!target.matches?.(".node") || target.dataset.key === picked) return;
  picked = target.dataset.key;
  drawGraph();
});

$("graph").addEventListener("keydown", (event) => {
  const way = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }[
    event.key
  ];
  if (!way || !event.target.matches(".node")) return;
  event.preventDefault();
  const [fromX, fromY] = middle(event.target);
  const ahead = [...$("graph").querySelectorAll(".node")].flatMap((node) => {
    const [x, y] = middle(node);
    const along = (x - fromX) * way[0] + (y - fromY) * way[1];
    const aside = Math.abs((x - fromX) * way[1] + (y - fromY) * way[0]);
    return along > 4 ? [{ node, distance: along + 3 * aside }] : [];
  });
  ahead.sort((a, b) => a.distance - b.distance)[0]?.node.focus();
});
