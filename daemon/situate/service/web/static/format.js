// How probabilities, times and names are written, and the small pieces that every view uses.

import { h } from "./dom.js";

/** Only certainty reads 100% or 0%. */
export function percent(p) {
  if (p <= 0) return "0%";
  if (p >= 1) return "100%";
  if (p < 0.001) return "<0.1%";
  if (p > 0.999) return ">99.9%";
  return `${(p * 100).toFixed(1)}%`;
}

/** A probability may round to 1 while other states are still possible. That is not certainty. */
export function keepDoubt(posterior) {
  const possible = Object.keys(posterior ?? {}).filter((state) => posterior[state] > 0);
  if (possible.length < 2) return;
  for (const state of possible) posterior[state] = Math.min(posterior[state], 1 - Number.EPSILON);
}

export const number = (n) => n.toLocaleString("en");
export const count = (n, noun, plural = `${noun}s`) => `${number(n)} ${n === 1 ? noun : plural}`;
export const term = (variable, args) =>
  args?.length ? `${variable}(${args.join(", ")})` : `${variable}`;
export const text = (value) => (typeof value === "object" ? JSON.stringify(value) : String(value));
export const byName = new Intl.Collator(undefined, { numeric: true }).compare;

const dayFormat = new Intl.DateTimeFormat(undefined, { dateStyle: "medium" });
const tickFormat = new Intl.DateTimeFormat(undefined, { month: "short", day: "numeric" });
const two = (n) => String(n).padStart(2, "0");

export function clock(date, seconds = date.getSeconds() > 0) {
  return `${two(date.getHours())}:${two(date.getMinutes())}${seconds ? `:${two(date.getSeconds())}` : ""}`;
}

/** A tick on an axis whose ticks are `step` seconds apart. */
export function axisTime(date, step) {
  if (date.getMilliseconds()) return "";
  return step >= 86_400 || clock(date) === "00:00"
    ? tickFormat.format(date)
    : clock(date, step < 60);
}

/** A time in the browser's zone, with its day unless that is the day of `beside`. */
export function moment(time, beside) {
  const date = new Date(time);
  if (Number.isNaN(date.getTime())) return text(time);
  const sameDay = beside != null && new Date(beside).toDateString() === date.toDateString();
  return sameDay ? clock(date) : `${dayFormat.format(date)}, ${clock(date)}`;
}

export function name(variable, args) {
  return h(
    "span.name",
    h("span.variable", text(variable)),
    args?.length > 0 && `(${[args].flat().join(", ")})`,
  );
}

export const when = (time, beside) =>
  time != null && [" ", h("time", { title: time }, moment(time, beside))];

/** What a report or a finding says, or null. */
export function reading({ value, likelihood }) {
  if (value != null) return text(value);
  if (likelihood == null) return null;
  if (typeof likelihood !== "object") return `over ${likelihood}`;
  const short = (w) => (typeof w === "number" ? Number(w.toPrecision(3)) : text(w));
  return Object.entries(likelihood)
    .sort(([, a], [, b]) => b - a)
    .map(([state, w]) => `${state} ${short(w)}`)
    .join(", ");
}

/** The same, to follow a name. */
export function saying(finding) {
  const value = reading(finding);
  if (value === null) return null;
  return [finding.value != null ? " = " : h("span.muted", " likelihood "), h("b", value)];
}

/** Null for a time with no zone: that is in the daemon's, which the browser does not know. */
export const reportTime = ({ time }) =>
  typeof time === "number" ? 1000 * time : /T.*(Z|[+-]\d\d:\d\d)$/.test(time) ? time : null;

/** A report, retraction or retirement. */
export function said(report) {
  if (report.retract != null) return [badge(null, "retraction"), " ", text(report.retract)];
  if (report.retire != null) return [badge(null, "retirement"), " ", text(report.retire)];
  return [
    name(report.variable, report.args),
    report.offline ? [" ", badge(null, "offline")] : saying(report),
  ];
}

export const bar = (p, style = "") => h("div.bar", h("i", { style: `width:${p * 100}%;${style}` }));
export const badge = (tone, label) => h(tone ? `span.badge.${tone}` : "span.badge", label);
export const empty = (title, more) => h("p.empty", title && h("strong", title), more);
export const notice = (tone, title, ...more) =>
  h(`div.notice.${tone}`, h("strong", title), " ", more);

/** The marks of an answer that is less than a plain, exact posterior. */
export function marks(answer) {
  if (answer.error)
    return badge("bad", answer.error.code === "incomplete" ? "incomplete" : "no answer");
  return answer.exact === false && badge("warn", "inexact");
}
