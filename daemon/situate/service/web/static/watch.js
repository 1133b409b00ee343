// Keeps one panel's data fresh, with at most one request under way.

import { targetFields } from "./route.js";

const RETRY_MS = 3000;

export class Watch {
  #path;
  #draw;
  #url;
  #request;
  #timer;
  #finished = 0;
  #gap = Infinity; // how long after the last request the next is wanted

  /** `draw` gets the daemon's JSON, or an error answer, or null while there is nothing yet. */
  constructor(path, draw) {
    this.#path = path;
    this.#draw = draw;
  }

  /** Turn to another target, or to none. */
  point(target, extra = "") {
    this.#request?.abort();
    clearTimeout(this.#timer);
    this.#request = null;
    this.#url = target && `${this.#path}?${targetFields(target)}${extra}`;
    this.#draw(null);
    this.refresh(0);
  }

  refresh(gap) {
    this.#gap = Math.min(this.#gap, gap);
    if (this.#request || !this.#url || this.#gap === Infinity) return;
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#fetch(), this.#finished + this.#gap - performance.now());
  }

  async #fetch() {
    const request = (this.#request = new AbortController());
    this.#gap = Infinity;
    let data;
    try {
      const response = await fetch(this.#url, { signal: request.signal });
      if (response.ok) data = await response.json();
      else
        data = {
          error: { message: `The daemon did not answer (HTTP ${response.status}).` },
          retry: true,
        };
    } catch {
      data = null; // the connection is down, which the banner says: keep what is shown
    }
    if (request.signal.aborted) return;
    this.#request = null;
    this.#finished = performance.now();
    this.refresh(!data || data.retry ? RETRY_MS : Infinity);
    if (data) this.#draw(data);
  }
}
