// Pan and zoom for a drawing: by mouse, touch, buttons and keys. The page can still be scrolled.

import { select, zoom, zoomIdentity } from "./vendor/d3.esm.js";

const STEP = 60; // pixels for each press of an arrow key
const PANS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
const ORDERS = { "+": "in", "=": "in", "-": "out", 0: "fit" };

/** `card` has the `.drawing`, and buttons with `data-zoom`. `draw` is called after each move. */
export function zoomable(card, draw) {
  const element = card.querySelector(".drawing");
  const drawing = select(element);
  const view = { transform: zoomIdentity, zoomAt: (point) => behaviour.scaleBy(drawing, 4, point) };
  let frame = 0;
  const behaviour = zoom()
    .scaleExtent([1, 1e6])
    .duration(0)
    .filter((event) => {
      if (event.type === "wheel") return event.ctrlKey || event.metaKey;
      if (event.touches) return event.touches.length > 1 || view.transform.k > 1;
      return !event.button;
    })
    .on("zoom", ({ transform }) => {
      view.transform = transform;
      cancelAnimationFrame(frame);
      frame = requestAnimationFrame(draw);
    });
  drawing.call(behaviour);
  view.resize = (width, height) =>
    behaviour.translateExtent([
      [0, 0],
      [width, height],
    ]);

  const obey = (order) => {
    if (order === "fit") behaviour.transform(drawing, zoomIdentity);
    else if (order) behaviour.scaleBy(drawing, order === "in" ? 2 : 0.5);
  };
  card.addEventListener("click", ({ target }) => obey(target.dataset.zoom));
  element.addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const pan = view.transform.k > 1 && PANS[event.key]?.map((n) => (n * STEP) / view.transform.k);
    if (pan) behaviour.translateBy(drawing, ...pan);
    else if (Object.hasOwn(ORDERS, event.key)) obey(ORDERS[event.key]);
    else return;
    event.preventDefault();
  });
  return view;
}
