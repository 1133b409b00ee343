"""Small knowledge bases, each with one way in which members and groups can meet."""

from random import Random

import yaml

from tests.oracle.language import Model

_BASE = """
time: {step: 1s}
entities: {Site: {}, Group: {}}
variables:
  GroupOf(Site): {refers: Group}
  Zone(Site): {states: [north, south]}
  Kind(Group): {states: [a, b]}
  Look(Site): {states: [a, b]}
hypotheses:
  group:
    entity: Group
    rate: 0.7
    gate: {same: [Zone]}
    roles: {site: {link: GroupOf, count: {poisson: 3}, detect: 0.6, alone: 0.4}}
fragments:
  group: {resident: {Kind(g): {table: [0.6, 0.4]}}}
  site:
    resident:
      Look(s):
        - {given: Kind(GroupOf(s)), table: {a: [0.9, 0.1], b: [0.2, 0.8]}}
        - table: [0.5, 0.5]
targets: [GroupOf, Kind, Look]
"""

_EDITS = {
    "plain": "{}",
    "a parent shared by all groups": """
variables: {Doctrine: {states: [old, new]}}
fragments:
  doctrine: {resident: {Doctrine: {table: [0.5, 0.5]}}}
  group: {resident: {Kind(g): {given: Doctrine, table: {old: [0.9, 0.1], new: [0.15, 0.85]}}}}
targets: [GroupOf, Kind, Doctrine]
""",
    "members that share a place": """
entities: {Place: {}}
variables:
  In(Site): {refers: Place}
  Fog(Place): {states: [no, yes]}
  Photo(Site): {states: [a, b]}
fragments:
  place: {resident: {Fog(p): {table: [0.6, 0.4]}}}
  photo:
    resident:
      Photo(s):
        - given: Look(s), Fog(In(s))
          table: {"a, no": [0.95, 0.05], "b, no": [0.05, 0.95], else: [0.7, 0.3]}
        - {given: Look(s), table: {a: [0.8, 0.2], b: [0.2, 0.8]}}
targets: [GroupOf, Kind, Fog]
""",
    "a group's variable that its members cause": """
variables: {Noise(Group): {states: [no, yes], combine: noisy-or}}
fragments:
  quiet: {resident: {Noise(g): {leak: 0.1}}}
  loud: {when: {GroupOf(s): g}, resident: {Noise(g): {causes: {Look(s): 0.7}}}}
targets: [GroupOf, Noise]
""",
    "chains on groups and on members": """
variables:
  Mood(Group, Time): {states: [calm, alert]}
  Busy(Site, Time): {states: [no, yes]}
  Ping(Site, Time): {states: [no, yes]}
fragments:
  mood:
    resident:
      Mood(g, t):
        - given: Kind(g), Mood(g, t-1)
          table: {"a, calm": [0.9, 0.1], "b, calm": [0.6, 0.4], else: [0.3, 0.7]}
        - table: [0.95, 0.05]
  busy:
    resident:
      Busy(s, t):
        - given: Mood(GroupOf(s), t), Busy(s, t-1)
          table: {"calm, no": [0.9, 0.1], "alert, yes": [0.1, 0.9], else: [0.5, 0.5]}
        - {given: "Mood(GroupOf(s), t)", table: {calm: [0.8, 0.2], alert: [0.3, 0.7]}}
        - table: [0.6, 0.4]
      Ping(s, t): {given: "Busy(s, t)", table: {no: [0.9, 0.1], yes: [0.2, 0.8]}}
targets: [GroupOf, Mood, Busy]
""",
    "a member that follows its group a step late": """
variables:
  Mood(Group, Time): {states: [calm, alert]}
  Ping(Site, Time): {states: [no, yes]}
fragments:
  mood:
    resident:
      Mood(g, t):
        - {given: "Mood(g, t-1)", table: {calm: [0.8, 0.2], alert: [0.3, 0.7]}}
        - table: [0.9, 0.1]
  ping:
    resident:
      Ping(s, t):
        - {given: "Mood(GroupOf(s), t-1)", table: {calm: [0.9, 0.1], alert: [0.2, 0.8]}}
        - table: [0.6, 0.4]
targets: [GroupOf, Mood]
""",
    "a context on the group": """
variables: {Signal(Site): {states: [off, on]}}
fragments:
  any: {resident: {Signal(s): {table: [0.7, 0.3]}}}
  grouped:
    extends: any
    when: {GroupOf(s): g, Kind(g): b}
    resident: {Signal(s): {table: [0.1, 0.9]}}
targets: [GroupOf, Signal]
""",
    "no member is alone, and groups are small": """
hypotheses:
  group:
    entity: Group
    rate: 0.7
    gate: {same: [Zone]}
    roles: {site: {link: GroupOf, count: {1: 0.4, 2: 0.6}, detect: 1, alone: 0}}
fragments:
  site:
    resident:
      Look(s):
        - {given: Kind(GroupOf(s)), table: {a: [1, 0], b: [0.2, 0.8]}}
        - table: [0.5, 0.5]
""",
    "two kinds of group for one member": """
entities: {Crew: {}}
variables:
  CrewOf(Site): {refers: Crew}
  Skill(Crew): {states: [low, high]}
  Aim(Site): {states: [poor, good]}
hypotheses:
  crew:
    entity: Crew
    rate: 0.3
    gate: {within: 2s}
    roles: {site: {link: CrewOf, count: {1: 0.5, 2: 0.5}, detect: 0.8, alone: 0.5}}
fragments:
  crew: {resident: {Skill(c): {table: [0.5, 0.5]}}}
  aim:
    resident:
      Aim(s):
        - given: Skill(CrewOf(s)), Look(s)
          table: {"high, a": [0.1, 0.9], "low, b": [0.9, 0.1], else: [0.5, 0.5]}
        - table: [0.6, 0.4]
targets: [GroupOf, CrewOf, Skill]
""",
}
_EDITS["two kinds of group that no variable joins"] = (
    _EDITS["two kinds of group for one member"]
    .replace("Skill(CrewOf(s)), Look(s)", "Skill(CrewOf(s))")
    .replace('"high, a"', "high")
    .replace(', "low, b": [0.9, 0.1]', "")
)
MODELS = list(_EDITS)
_OTHERS = {"Group": ["g1", "g2"], "Crew": ["c1"], "Place": ["hill", "hill", "vale"]}


def tree(name):
    """A knowledge base, with every scalar as text."""
    base, edit = (yaml.load(text, yaml.BaseLoader) for text in (_BASE, _EDITS[name]))
    return base | {k: base[k] | v if isinstance(v, dict) else v for k, v in edit.items()}


def text(name):
    return yaml.safe_dump(tree(name), sort_keys=False)


def stream(name, seed, sites):
    """Random reports about some sites, and questions that cover them and their groups."""
    random, variables = Random(f"{name} {seed}"), Model(text(name)).variables
    pools = {"Site": [f"s{number}" for number in range(1, sites + 1)], **_OTHERS}

    def about(variable, pools):
        args = [random.choice(pools[kind]) for kind in variables[variable].types]
        return {"variable": variable, "args": args, "time": random.randrange(4)}

    reports = [
        {"variable": "Zone", "args": [site], "time": 2, "value": zone}
        for site, zone in zip(
            pools["Site"], random.choices(["north"] * 4 + ["south"], k=sites), strict=True
        )
    ]
    for variable in random.choices([each for each in variables if each != "Zone"], k=5 * sites):
        declared = variables[variable]
        names_group = {*declared.types, declared.refers} & {"Group", "Crew"}
        if names_group and random.random() < 0.6:
            continue
        if not declared.types and random.random() < 0.85:  # once observed, it links nothing
            continue
        values = declared.states or [*pools[declared.refers], "none"]
        if random.random() < 0.3:
            said = {"likelihood": {value: random.choice([0.2, 1]) for value in values}}
        else:
            said = {"value": random.choice(values)}
        reports.append(about(variable, pools) | said)
    random.shuffle(reports)
    reports = [report | {"id": f"r{number}"} for number, report in enumerate(reports)]

    groups = [f"Group@{site}" for site in pools["Site"]]
    asked = pools | {"Group": groups, "Site": [*pools["Site"], f"{groups[0]}.site.1"]}
    questions = [about(each, asked) for each in variables if each != "Zone" for _ in range(3)]
    questions += [
        {"variable": "Together", "args": random.sample(pools["Site"], 2)} for _ in range(3)
    ]
    questions += [{"variable": "Unseen", "args": [group, "site"]} for group in groups]
    return reports, questions
