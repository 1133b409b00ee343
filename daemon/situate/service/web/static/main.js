// Joins the views to the store and the address bar.

import { drawDetail } from "./detail.js";
import { $ } from "./dom.js";
import { drawEvents } from "./events.js";
import { drawHypotheses } from "./hypotheses.js";
import { drawList } from "./list.js";
import { drawReports } from "./reports.js";
import { route, targetsLink } from "./route.js";
import { drawSituation } from "./situation.js";
import { drawFrame, drawStatus } from "./status.js";
import { start, togglePause } from "./store.js";
import { drawStory } from "./story.js";

const views = {
  situation: drawSituation,
  events: drawEvents,
  targets: drawList,
  hypotheses: drawHypotheses,
  reports: drawReports,
  status: drawStatus,
};

let waiting = false;
let restUntil = 0;

function draw() {
  const started = performance.now();
  const here = route();
  for (const view of Object.keys(views)) $(view).hidden = view !== here.view;
  drawFrame(here);
  drawStory();
  drawDetail(here);
  views[here.view](here);
  // Sorting very many targets is slow. Resting after it keeps typing and scrolling smooth.
  restUntil = performance.now() + 4 * (performance.now() - started);
}

function drawSoon() {
  if (waiting) return;
  waiting = true;
  setTimeout(() => {
    waiting = false;
    draw();
  }, restUntil - performance.now());
}

function setTheme(theme) {
  if (theme) document.documentElement.dataset.theme = theme;
  else delete document.documentElement.dataset.theme;
  dispatchEvent(new Event("themechange"));
}

const systemDark = matchMedia("(prefers-color-scheme: dark)");
systemDark.addEventListener("change", () => dispatchEvent(new Event("themechange")));

$("theme").addEventListener("click", () => {
  // Going back to the system's own scheme means following the system again.
  const system = systemDark.matches ? "dark" : "light";
  const overridden = (document.documentElement.dataset.theme ?? system) !== system;
  const theme = overridden ? "" : systemDark.matches ? "light" : "dark";
  setTheme(theme);
  localStorage.setItem("situate-theme", theme);
});
$("pause").addEventListener("click", togglePause);

addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || event.target.matches?.("input, select"))
    return;
  const { view, search, about, target } = route();
  if (event.key === "Escape" && target) location.hash = targetsLink(search);
  if (event.key === "Escape" && about !== null) location.hash = "#situation";
  if (event.key === "/") {
    event.preventDefault();
    $(view).querySelector("input[type=search]")?.focus();
  }
});
addEventListener("hashchange", draw);
addEventListener("resize", drawSoon);

start(drawSoon);
draw();
setTheme(localStorage.getItem("situate-theme"));
