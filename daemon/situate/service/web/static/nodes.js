// One node of a network: its labels, size, shape and belief.

import { stateColour } from "./colours.js";
import { svg } from "./dom.js";
import { moment, percent, reading, term } from "./format.js";
import { cut, textWidth } from "./labels.js";

/** Times on the day of `today` are written without it. */
export function labels(node, today) {
  const value = reading(node);
  const [state, p] = Object.entries(node.posterior ?? {}).sort((a, b) => b[1] - a[1])[0] ?? [];
  return {
    belief: state && { state: cut(state, 22), chance: `${node.exact ? "" : "≈ "}${percent(p)}` },
    exists: node.exists == null ? "" : `if it exists (${percent(node.exists)})`,
    title: cut(term(node.variable, node.args), 38),
    time: node.time == null ? "" : moment(node.time, today),
    value: value === null ? "" : cut(node.value == null ? value : `= ${value}`, 26),
    fragment: cut((node.fragments ?? []).join(", "), 34),
  };
}

/** A box has room for any percentage, so that the layout stays as beliefs move. */
export function measure({ title, time, value, belief, exists, fragment }, role) {
  const widest = Math.max(
    textWidth(title, "600 13px"),
    textWidth(`${time} ${belief ? `${belief.state} ≈ 88.8%` : value}`, "700 12px"),
    textWidth(exists && "if it exists (>99.9%)", "italic 11px"),
    textWidth(fragment, "italic 11px"),
  );
  const lines = (time || value || belief ? 15 : 0) + (belief ? 10 : 0) + (exists ? 13 : 0);
  return {
    width: Math.ceil(widest) + (role === "context" ? 36 : 24),
    height: 28 + lines + (fragment ? 14 : 0),
  };
}

export function shape(role, width, height) {
  const [x, y] = [width / 2, height / 2];
  if (role === "context") {
    const inner = x - height / 4;
    return svg("path.shape", {
      d: `M${-x},0L${-inner},${-y}H${inner}L${x},0L${inner},${y}H${-inner}Z`,
    });
  }
  return svg("rect.shape", {
    x: -x,
    y: -y,
    width,
    height,
    rx: role === "evidence" ? 1 : Math.min(12, y),
  });
}

export function beliefBar({ variable, posterior }, y, width) {
  const states = Object.keys(posterior);
  let x = -width / 2;
  return states.map((state) => {
    const [from, share] = [x, posterior[state] * width];
    x += share;
    const style = `--colour:${stateColour({ variable, states }, state)}`;
    return share > 0.2 && svg("rect.share", { x: from, y, width: share, height: 5, style });
  });
}
