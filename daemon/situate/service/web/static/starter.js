// On a daemon that has had no report: a command that sends one, and what it will do.

import { $, fill, h } from "./dom.js";
import { name, percent } from "./format.js";
import { redraw, store } from "./store.js";

const RETRY_MS = 3000;

let askedFor = null; // the version of the knowledge base
let offer = null;

async function ask(kb) {
  [askedFor, offer] = [kb, null];
  const response = await fetch("api/starter").catch(() => null);
  const answer = response?.ok && (await response.json());
  if (askedFor !== kb) return;
  if (answer) offer = answer;
  else setTimeout(() => (askedFor = null), RETRY_MS);
  redraw();
}

export function drawStarter() {
  const { accepted, kb } = store.status;
  const bare = !store.targets.size && !store.entities.size && !store.groups.size;
  $("starter").hidden = !store.loaded || !(bare || (accepted === 0 && !store.story));
  if ($("starter").hidden) return;
  if (store.story)
    return fill(
      $("starter"),
      h("h2", "No report has come yet"),
      h("p.muted", "The picture fills as the story sends them."),
    );
  if (kb && askedFor !== kb) ask(kb);
  fill(
    $("starter"),
    h("h2", accepted ? "Nothing is published now" : "No report has come yet"),
    offer?.commands
      ? suggestion(offer)
      : h(
          "p.muted",
          "The picture fills as reports name entities that the knowledge base has targets for.",
        ),
  );
}

function suggestion({ commands, report, answer }) {
  const { variable, args, state, posterior, was, exact } = answer;
  return [
    h(
      "p",
      `Paste ${commands.length > 1 ? "one of these" : "this"} into a shell on the daemon's machine. For `,
      name(variable, args),
      `, it brings “${state}” `,
      was != null && `from ${percent(was)} `,
      exact ? "to " : "to about ",
      h("b", percent(posterior[state])),
      ".",
    ),
    commands.map(([program, line]) =>
      h(
        "div.command",
        h("pre", line),
        h("button", { "aria-label": `Copy the ${program} command` }, "Copy"),
      ),
    ),
    commands[0][1].includes("PASSWORD") &&
      h("p.note", "For USER and PASSWORD, put an account that may send reports."),
    h(
      "p.note",
      "It is a real report, and is kept in the journal.",
      report.time && " Its time becomes the daemon's “now”.",
    ),
  ];
}

$("starter").addEventListener("click", ({ target }) => {
  if (!target.matches("button")) return;
  const line = target.previousElementSibling;
  getSelection().selectAllChildren(line); // there is no clipboard on plain HTTP beyond loopback
  navigator.clipboard?.writeText(line.textContent).catch(() => {});
});
