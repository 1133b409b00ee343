// Room for labels in a drawing: the first to ask for a place gets it.

const FAMILY = getComputedStyle(document.body).fontFamily;
const ruler = document.createElement("canvas").getContext("2d");

export const cut = (text, most) =>
  [...text].length > most ? `${[...text].slice(0, most - 1).join("")}…` : text;

export function textWidth(text, font) {
  ruler.font = `${font} ${FAMILY}`;
  return ruler.measureText(text).width;
}

export class Room {
  #taken = [];

  constructor(width, height) {
    Object.assign(this, { width, height });
  }

  take(box) {
    this.#taken.push(box);
  }

  /** The first of these top left corners at which a box is inside, and over nothing else. */
  place(corners, width, height) {
    const free = corners.find(
      ([x, y]) =>
        x >= 0 &&
        y >= 0 &&
        x + width <= this.width &&
        y + height <= this.height &&
        this.#taken.every(
          (b) => x >= b.x + b.width || b.x >= x + width || y >= b.y + b.height || b.y >= y + height,
        ),
    );
    if (free) this.take({ x: free[0], y: free[1], width, height });
    return free;
  }
}
