// The address bar holds the view, the search and what is open, so each can be linked to.

const VIEWS = ["situation", "events", "targets", "hypotheses", "reports", "status"];

export function route() {
  const [, view, query] = location.hash.match(/^#?([^?]*)\??(.*)$/);
  const fields = new URLSearchParams(query);
  const variable = fields.get("variable");
  return {
    view: VIEWS.includes(view) ? view : VIEWS[0],
    search: fields.get("q") ?? "",
    about: fields.get("about"), // an entity or a group
    target: variable === null ? null : { variable, args: fields.getAll("arg") },
  };
}

export function targetFields({ variable, args }) {
  return new URLSearchParams([["variable", variable], ...args.map((arg) => ["arg", arg])]);
}

export function searchLink(view, search, fields = new URLSearchParams()) {
  if (search) fields.set("q", search);
  return fields.size ? `#${view}?${fields}` : `#${view}`;
}

export const targetsLink = (search, target) =>
  searchLink("targets", search, target ? targetFields(target) : undefined);
export const aboutLink = (about) => `#situation?${new URLSearchParams({ about })}`;
