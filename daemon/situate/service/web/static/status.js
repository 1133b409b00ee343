// The daemon's state: in brief above every view, and in full in its own.

import { $, fill, h } from "./dom.js";
import { badge, count, notice, number } from "./format.js";
import { store } from "./store.js";
import { listed } from "./verdicts.js";

const LINKS = {
  connecting: ["warn", "Connecting"],
  live: ["good", "Live"],
  paused: ["warn", "Paused"],
  lost: ["bad", "Disconnected"],
};
const KEPT = "The last good version is still running.";
// The fields of the status that hold an error's text.
const TROUBLES = {
  journal_error: ["The journal cannot be written.", "Reports wait at the broker until it can."],
  fault: ["The daemon hit an internal fault.", "Posteriors may be out of date. See its log."],
  kb_error: ["The knowledge base has an error.", KEPT],
  config_error: ["The configuration has an error.", KEPT],
  retention_warning: [
    "Check the setting for retention.",
    "Reports are being kept in case it is a slip.",
  ],
};
const LONG_MS = 1500;

let rebuildingSince = Infinity;

const compact = new Intl.NumberFormat("en", { notation: "compact" });
const progress = ({ parts, progress: done }) =>
  `${count(parts, "part")}, ${Math.floor(100 * done)}% done`;

export function drawFrame({ view }) {
  const { status, link } = store;
  const refused = store.feeds.refused?.total;
  const tab = (id, label, mark) =>
    h("a", { href: `#${id}`, "aria-current": id === view ? "page" : null }, label, mark);
  const tally = (n) => n > 0 && badge(null, compact.format(n));
  fill(
    $("tabs"),
    tab("situation", "Situation"),
    tab("events", "Events"),
    tab("targets", "Targets", tally(listed().length)),
    (store.model.hypotheses.length > 0 || store.groups.size > 0 || view === "hypotheses") &&
      tab("hypotheses", "Hypotheses", tally(store.groups.size)),
    tab(
      "reports",
      "Reports",
      refused > 0 &&
        h("span.badge.bad", { title: `${number(refused)} refused` }, compact.format(refused)),
    ),
    tab("status", "Status"),
  );
  const current = link === "live";
  const [tone, label] = LINKS[link];
  fill(
    $("pills"),
    current &&
      status.kb &&
      h(
        `span.pill.minor.${status.kb_error ? "bad" : "good"}`,
        "Knowledge base ",
        h("code", status.kb.slice(0, 7)),
      ),
    current &&
      status.broker &&
      h(
        `span.pill.minor.${status.broker === "connected" ? "good" : "bad"}`,
        `Broker ${status.broker}`,
      ),
    h(`span.pill.${tone}`, { id: "link" }, label),
  );
  fill($("pause"), link === "paused" ? "Resume" : "Pause");
  document.body.classList.toggle("stale", link === "lost");
  fill(
    $("banners"),
    link === "lost"
      ? notice(
          "bad",
          "The daemon cannot be reached.",
          "What is shown may be out of date. Trying again…",
        )
      : warnings(status, view),
  );
}

/** Most rebuilds are over in a moment, and a banner for each would make the page jump. */
function rebuildingLong({ rebuilding }) {
  rebuildingSince = rebuilding?.parts > 0 ? Math.min(rebuildingSince, performance.now()) : Infinity;
  return performance.now() - rebuildingSince > LONG_MS;
}

function troubles(status, show) {
  return Object.entries(TROUBLES).map(
    ([field, [title, outcome]]) =>
      status[field] && notice("bad", title, outcome, " ", show(status[field])),
  );
}

function span(seconds) {
  const minutes = Math.round(Math.abs(seconds) / 60);
  if (minutes < 120) return count(minutes, "minute");
  return minutes < 2880
    ? count(Math.round(minutes / 60), "hour")
    : count(Math.round(minutes / 1440), "day");
}

export const skew = (seconds) => `${span(seconds)} ${seconds > 0 ? "ahead" : "behind"}`;

function sources({ skewed_sources: skewed = [], silent_sources: silent = [] }, brief) {
  const warning = (lines, title, advice) =>
    lines.length > 0 &&
    notice(
      "warn",
      `${title} ${count(lines.length, "source")}.`,
      `${advice} `,
      brief
        ? [h("a", { href: "#status" }, "Details"), h("code", lines.join(", "))]
        : h("pre", lines.join("\n")),
    );
  return [
    warning(
      skewed.map(({ source, seconds }) => `${source} is ${skew(seconds)}`),
      "The clock is off in",
      "Its reports count at the wrong time. For local times, set the zone.",
    ),
    warning(
      silent,
      "Nothing has ever come from",
      "Check its topic and the broker's access list, or remove it.",
    ),
  ];
}

function warnings(status, view) {
  return [
    status.broker === "disconnected" &&
      notice(
        "bad",
        "The broker is disconnected.",
        "No reports are arriving. The daemon keeps trying.",
      ),
    view !== "status" &&
      troubles(status, (text) => [
        h("a", { href: "#status" }, "Details"),
        h("code", text.split("\n")[0]),
      ]),
    !["status", "situation"].includes(view) && sources(status, true),
    rebuildingLong(status) &&
      notice(
        "warn",
        "Rebuilding from stored evidence:",
        `${progress(status.rebuilding)}. Their answers are provisional until it ends.`,
      ),
  ];
}

export function drawStatus() {
  const { status, link, feeds } = store;
  const figure = (n) => (n == null ? "–" : number(n));
  const state = (value, good) =>
    link === "lost" || !value
      ? badge(null, "unknown")
      : badge(value === good ? "good" : "bad", value);
  const card = (title, facts, note) =>
    h(
      "section.card",
      h("div.card-head", h("h3", title)),
      h(
        "dl.facts",
        Object.entries(facts).map(([key, value]) => [h("dt", key), h("dd", value)]),
      ),
      note && h("p.note", note),
    );
  fill(
    $("status"),
    h("div.page-head", h("h2", "Status")),
    troubles(status, (text) => h("pre", text)),
    sources(status, false),
    h(
      "div.grid",
      card("Connections", {
        Daemon: state(status.state, "online"),
        Broker: state(status.broker, "connected"),
        "This page": badge(LINKS[link][0], LINKS[link][1].toLowerCase()),
        "Times shown in": Intl.DateTimeFormat().resolvedOptions().timeZone,
      }),
      card("Knowledge base", {
        "Version in use": h("code", status.kb ?? "–"),
        "Files on disk": state(status.kb && (status.kb_error ? "not loaded" : "loaded"), "loaded"),
        Entities: figure(status.entities),
        Targets: figure(status.targets),
        Rebuilding: status.rebuilding?.parts > 0 ? progress(status.rebuilding) : "nothing",
      }),
      card(
        "Reports",
        {
          "In the journal": figure(status.accepted),
          "Set aside":
            status.set_aside > 0
              ? badge("warn", number(status.set_aside))
              : figure(status.set_aside),
          "Refused since the start": figure(feeds.refused?.total),
          "Surprising since the start": figure(feeds.surprising?.total),
        },
        status.set_aside > 0 &&
          "A report is set aside while it does not fit the knowledge base or the other reports. It is kept, and used again when it does.",
      ),
    ),
  );
}
