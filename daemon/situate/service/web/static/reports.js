// The latest accepted, refused and surprising reports.

import { $, fill, h } from "./dom.js";
import { badge, clock, empty, moment, number, percent, reportTime, said, text } from "./format.js";
import { store } from "./store.js";

export function drawReports() {
  fill(
    $("reports"),
    h(
      "div.page-head",
      h("div", h("h2", "Reports"), h("p.muted", "Since the daemon started, newest first.")),
    ),
    h(
      "div.feeds",
      feed("accepted", "Accepted", "No report has come yet.", (report) =>
        row(report, said(report), origin(report)),
      ),
      h(
        "div.stack",
        feed("refused", "Refused", "Nothing has been refused.", refusal),
        feed(
          "surprising",
          "Surprising",
          "None so far. A report that is very improbable given the rest shows here, as those of a failing sensor would.",
          surprise,
        ),
      ),
    ),
  );
}

function feed(id, title, nothing, draw) {
  const { total = 0, items = [] } = store.feeds[id] ?? {};
  const rows = items.map((item, i) => h("li", { "data-key": total - i }, draw(item)));
  return h(
    "section.card",
    { id },
    h(
      "div.card-head",
      h("h3", title),
      h("span.muted", total > items.length && `Latest ${items.length} of `, number(total)),
    ),
    rows.length
      ? h("ol.feed", { tabindex: 0, "aria-label": `${title} reports` }, rows)
      : empty(null, nothing),
  );
}

function row({ received }, headline, ...more) {
  const date = new Date(received * 1000);
  const today = date.toDateString() === new Date().toDateString();
  return [
    h("div", headline),
    h("time.muted", { title: "When it arrived" }, today ? clock(date, true) : moment(date)),
    more,
  ];
}

function origin({ time, source, id }) {
  const dated = reportTime({ time }) === null ? time : moment(reportTime({ time }));
  const parts = [
    time != null && `dated ${dated}`,
    source != null && `from ${text(source)}`,
    id != null && `id ${text(id)}`,
  ].filter(Boolean);
  return parts.length > 0 && h("div.muted", parts.join(" · "));
}

function refusal(item) {
  return row(
    item,
    [badge("bad", item.code), item.message],
    item.topic && h("div.muted", item.topic),
    item.payload && h("pre", item.payload),
  );
}

function surprise(report) {
  return row(
    report,
    [badge("warn", `${percent(report.probability)} likely`), said(report)],
    origin(report),
  );
}
