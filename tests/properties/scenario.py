"""A scenario: some versions of a knowledge base, and what happens to a workspace over them.

An event is a mapping with one of these keys. `report`: a message. `ask`: a question, perhaps with
the right answer as `expect`. `changes`: drain the changes, with that limit. `reload`: a version's
index. `clock`: the wall clock from now on. `checkpoint`: take one. `restart`: start a new
workspace on the same archive, from the latest checkpoint if there is one. `budget`: begin with that
one; `programs: false` in it allows no stored program, and `anneal: true` no other sampler.
"""

from typing import NamedTuple

import yaml


class _Dumper(getattr(yaml, "CSafeDumper", yaml.SafeDumper)):
    def ignore_aliases(self, data):
        return True


def dump(tree, flow=None):
    return yaml.dump(tree, Dumper=_Dumper, sort_keys=False, default_flow_style=flow, width=10**6)


def _compact(version):
    """A list item with a line for each variable and each fragment."""
    lines = []
    for key, value in version.items():
        if key in ("variables", "fragments") and value:
            lines += [
                f"{key}:",
                *(f"  {dump({k: v}, True).strip()[1:-1]}" for k, v in value.items()),
            ]
        else:
            lines.append(dump({key: value}, True).strip()[1:-1])
    return "- " + "\n  ".join(lines) + "\n"


class Scenario(NamedTuple):
    versions: list
    events: list

    def __str__(self):
        events = "".join(f"- {dump(event, flow=True)}" for event in self.events)
        return f"versions:\n{''.join(map(_compact, self.versions))}events:\n{events}"

    @classmethod
    def read(cls, path):
        return cls(**yaml.safe_load(path.read_text()))
