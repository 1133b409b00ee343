// The address bar holds the view, the search and the open target, so each can be linked to.

const VIEWS = ["targets", "hypotheses", "reports", "status"];

export function route() {
  const [, view, query] = location.hash.match(/^#?([^?]*)\??(.*)$/);
  const fields = new URLSearchParams(query);
  const variable = fields.get("variable");
  return {
    view: VIEWS.includes(view) ? view : "targets",
    search: fields.get("q") ?? "",
    target: variable === null ? null : { variable, args: fields.getAll("arg") },
  };
}

export function targetFields({ variable, args }) {
  return new URLSearchParams([["variable", variable], ...args.map((arg) => ["arg", arg])]);
}

export function targetsLink(search, target) {
  const fields = target ? targetFields(target) : new URLSearchParams();
  if (search) fields.set("q", search);
  return fields.size ? `#targets?${fields}` : "#targets";
}
