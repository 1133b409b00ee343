// The demo's story, above every view.

import { $, fill, h } from "./dom.js";
import { redraw, store } from "./store.js";

export function drawStory() {
  const { story } = store;
  $("story").hidden = !story;
  if (!story) return;
  const { name, stories, scenes, played, caption, paused, restarting } = story;
  const over = played === scenes;
  fill(
    $("story-name"),
    stories.map(([value, title]) => h("option", { value }, title)),
  );
  if (!restarting) $("story-name").value = name;
  fill(
    $("scenes"),
    Array.from({ length: scenes }, (_, i) => h(i < played ? "i.played" : "i")),
  );
  fill(
    $("caption"),
    restarting
      ? h("span.muted", "Starting again…")
      : caption
        ? [h("b", `${played} of ${scenes}`), " ", caption]
        : h("span.muted", "A story with made-up reports is about to begin."),
  );
  fill($("story-pause"), paused ? "Play story" : "Pause story");
  // They keep the keyboard's focus when they have nothing to do.
  for (const id of ["story-pause", "story-next"])
    $(id).setAttribute("aria-disabled", over || restarting);
}

async function order(word, restarts = false) {
  const { story } = store;
  story.restarting ||= restarts; // the daemon may stop before it has said so
  redraw();
  await fetch(`api/story/${encodeURIComponent(word)}`, { method: "POST" }).catch(() => {});
}

$("story-pause").addEventListener("click", () => order(store.story.paused ? "play" : "pause"));
$("story-next").addEventListener("click", () => order("next"));
$("story-replay").addEventListener("click", () => order(store.story.name, true));
$("story-name").addEventListener("change", () => {
  location.hash = "#situation";
  order($("story-name").value, true);
});
