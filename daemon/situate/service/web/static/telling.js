// An event in words, with links, and the reports that came before it.

import { groupColour, stateColour } from "./colours.js";
import { h } from "./dom.js";
import { badge, clock, marks, moment, name, number, percent, reportTime, said } from "./format.js";
import { aboutLink, targetsLink } from "./route.js";
import { keyOf, store } from "./store.js";
import { ifExists, swatch } from "./verdicts.js";

const NAMED = 4; // members in one sentence
const LABELS = {
  group_appeared: ["guess", "new"],
  members_joined: [null, "grew"],
  members_left: [null, "shrank"],
  group_merged: [null, "merged"],
  group_overturned: ["bad", "overturned"],
  group_closed: [null, "closed"],
  target_appeared: [null, "new"],
  state_changed: ["news", "flipped"],
  probability_moved: ["news", "moved"],
  events_dropped: ["warn", "storm"],
};

export const isAbout = (event, entity) =>
  event.group === entity ||
  event.into === entity ||
  (event.members ?? event.args ?? []).includes(entity);

const groupName = (group) =>
  h(
    "a.subject",
    { href: aboutLink(group) },
    h("i.ring", { style: `--colour:${groupColour(group)}` }),
    group,
  );

function members(event) {
  const named = event.members.slice(0, NAMED);
  return [
    named.map((member, i) => [i > 0 && ", ", h("a", { href: aboutLink(member) }, member)]),
    event.count > named.length && ` and ${number(event.count - named.length)} more`,
  ];
}

function ofGroup(event) {
  const { group, type, exists, count } = event;
  const told = {
    group_appeared: () => [
      group.startsWith(`${type}@`)
        ? [" is hypothesised at ", h("b", percent(exists))]
        : " is reported",
      count > 0 && [", with ", members(event)],
    ],
    members_joined: () => [" gained ", members(event)],
    members_left: () => [" lost ", members(event)],
    group_merged: () => [" became part of ", groupName(event.into)],
    group_overturned: () => [" was overturned", count > 0 && [", which frees ", members(event)]],
    group_closed: () => " closed, since its members have gone quiet",
  }[event.kind];
  return told ? [groupName(group), told()] : event.text;
}

function ofTarget(event) {
  const { variable, args, state, probability, was } = event;
  const states = store.targets.get(keyOf(variable, args))?.states ?? [was?.state ?? state, state];
  const coloured = (each) => h("span.state", swatch(stateColour({ variable, states }, each)), each);
  const chance = h("b", percent(probability));
  return [
    h("a.subject", { href: targetsLink("", event) }, name(variable, args)),
    " ",
    event.kind === "state_changed" && [coloured(was.state), " → "],
    coloured(state),
    " ",
    event.kind === "probability_moved" && `${percent(was.probability)} → `,
    chance,
    " ",
    ifExists(event.exists),
  ];
}

function dated(report, last) {
  const time = reportTime(report);
  return time != null && [" ", h("time", moment(time, reportTime(last)))];
}

export function reportsBefore({ cause, reports = [] }, most) {
  const lead = { time: "By time alone", edit: "After an edit of the knowledge base" }[cause];
  if (!reports.length) return lead && h("p.before", `${lead}.`);
  return h(
    "div.before",
    h("span", lead ? `${lead}. Last:` : "After"),
    h(
      "ul",
      reports
        .slice(-most)
        .map((report) =>
          h(
            "li",
            said(report),
            report.source != null && ` from ${report.source}`,
            dated(report, reports.at(-1)),
          ),
        ),
    ),
  );
}

/** A row of a list, with at most `reports` of those before it. */
export function eventRow(event, reports) {
  const [tone, label] = LABELS[event.kind] ?? [null, event.kind];
  const date = new Date(event.at);
  const today = date.toDateString() === new Date(store.now).toDateString();
  const sentence =
    event.group != null ? ofGroup(event) : event.variable ? ofTarget(event) : event.text;
  return h(
    "li.event",
    { "data-key": event.id, "data-kind": event.kind },
    h("div.tags", badge(tone, label), marks(event)),
    h("time.muted", { title: event.time }, today ? clock(date, true) : moment(date)),
    h("p.sentence", sentence),
    reportsBefore(event, reports),
  );
}
