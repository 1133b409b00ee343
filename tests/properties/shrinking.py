"""Cuts a failing scenario down to what its failure needs."""

import copy
import time
import traceback
from contextlib import suppress
from pathlib import Path

from situate.errors import InvalidFile
from tests.oracle.language import Model
from tests.oracle.ledger import Oracle
from tests.properties.checks import Disagreement
from tests.properties.harness import play
from tests.properties.scenario import Scenario, dump

OPTIONAL = {
    "id",
    "source",
    "when",
    "for",
    "extends",
    "default",
    "hold",
    "silence",
    "pulse",
    "fuse",
    "gate",
}


def kind_of(error):
    """What tells one failure from another: a disagreement's kind, or where a crash was."""
    if isinstance(error, Disagreement):
        return error.kind
    if isinstance(error, InvalidFile):
        return error.problems[0].message
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__} in {Path(frame.filename).name}:{frame.lineno}"


def failure(scenario):
    try:
        play(scenario)
    except Exception as error:
        return error
    return None


def shrink(scenario, kind, seconds=20):
    """The smallest scenario found, in that much processor time, that fails in the same way."""
    deadline, before = time.process_time() + seconds, None
    while scenario != before:
        before = scenario
        for cuts in (_fewer_events, _one_version, _fewer_keys):
            tried = 0
            while tried < len(candidates := list(cuts(scenario))):
                if time.process_time() > deadline:
                    return scenario
                if _fails(smaller := candidates[tried](), kind):
                    scenario = smaller
                else:
                    tried += 1
    return scenario


def _fails(scenario, kind):
    error = failure(scenario)
    if isinstance(error, InvalidFile) and len(error.problems) > 1:
        return False
    if error is None or kind_of(error) != kind:
        return False
    with suppress(Exception):  # a cut must not leave facts that contradict each other
        return not any(Oracle(Model(dump(tree))).situation.conflict for tree in scenario.versions)
    return False


def _fewer_events(scenario):
    versions, events = scenario
    size = len(events)
    while size := size // 2:
        for start in reversed(range(0, len(events), size)):
            yield lambda a=start, b=start + size: Scenario(versions, events[:a] + events[b:])


def _one_version(scenario):
    versions, events = scenario
    if len(versions) > 1:
        kept = [event for event in events if "reload" not in event]
        for version in versions:
            yield lambda version=version: Scenario([version], kept)
        if all(event.get("reload") != len(versions) - 1 for event in events):
            yield lambda: Scenario(versions[:-1], events)


def _fewer_keys(scenario):
    def without(path):
        tree = smaller = copy.deepcopy(scenario)
        for key in path[:-1]:
            tree = tree[key]
        del tree[path[-1]]
        return smaller

    for path in _removable(scenario, ()):
        yield lambda path=path: without(path)


def _removable(tree, path):
    """The paths of the parts that a valid scenario might do without, largest first."""
    if not isinstance(tree, dict | list | tuple):
        return
    keys = list(tree) if isinstance(tree, dict) else range(len(tree))
    lists = {"fragments", "resident", "variables", "facts", "targets", "roles", "suppose", "causes"}
    lists |= {"entities"}
    alternatives = isinstance(tree, list) and len(tree) > 1 and path[-2:-1] == ("resident",)
    for key in keys:
        if key in OPTIONAL or alternatives or (path and path[-1] in lists):
            yield (*path, key)
    for key in keys:
        yield from _removable(tree[key], (*path, key))
