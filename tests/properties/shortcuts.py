"""Makes a workspace take, on a short history, the shortcuts that are meant for long ones."""

from collections import Counter
from contextlib import ExitStack, contextmanager
from unittest.mock import patch

from situate.evidence import archive, index
from situate.evidence.evidence import Evidence
from situate.hypotheses.association import cells, chains, clusters
from situate.hypotheses.likelihoods import filters
from situate.hypotheses.queries import conditioning
from situate.inference import engine
from situate.inference.components import banks, rebuild, replay
from situate.inference.components.component import Component
from situate.inference.elimination import kernel
from situate.inference.large import annealing, importance
from situate.inference.temporal import bulk, filter_bank, forgetting, queries, segments, stretches
from situate.inference.temporal.transition_power import TransitionPower
from situate.workspace import workspace
from situate.workspace.changes import scheduler
from situate.workspace.queries import questions
from situate.workspace.state import admission, batches, state, wholesale


@contextmanager
def only(*, programs=True, anneal=False):
    """Take away the ways that a small network would otherwise be solved by."""
    with ExitStack() as stack:
        if not programs:
            stack.enter_context(patch.object(queries, "_is_promising", lambda *_: False))
        if anneal:
            stack.enter_context(
                patch.object(importance, "sample", lambda v, _: annealing.sample(v))
            )
        yield


@contextmanager
def eager(seed):
    """Gives a count of the shortcuts taken. One seed in five leaves all as it is."""
    counts = Counter()

    def counted(module, name, label):
        def count(*args):
            result = original(*args)
            counts[label] += result is not False
            return result

        original = getattr(module, name)
        return module, name, count

    patches = [
        counted(forgetting, "without_copies", "skipped"),
        counted(forgetting, "has_forgotten", "forgotten"),
        counted(bulk, "multiplied", "in bulk"),
        counted(TransitionPower, "across", "across phases"),
        counted(Component, "keep", "side filter"),
        counted(Evidence, "add_chain", "tallied"),
        counted(stretches, "cross", "in a bank"),
        counted(Component, "enter", "banked"),
        counted(banks.Banks, "take", "run"),
        counted(banks.Banks, "answer", "answered run"),
        counted(filter_bank.FilterBank, "drifts", "at rest"),
        counted(filters.GroupFilter, "mass", "filtered"),
        counted(chains.ChainSolver, "_cross", "crossed"),
        counted(conditioning.Branches, "_weigh", "conditioned"),
    ]
    if seed % 5:
        patches += [
            (index, "LAG", (3, 10, index.LAG)[seed % 3]),
            (replay, "SEGMENTS", 1 + seed % 2),
            (rebuild, "WINDOW", (4, 8, 32)[seed // 2 % 3]),
            (rebuild, "PAYOFF", 0),
            (segments, "MANY_PHASES", 2),
            (rebuild, "FEWEST_IN_BULK", (0, 0, 1000)[seed // 2 % 3]),
            (rebuild, "FEWEST_IN_A_BANK", 0),
            (rebuild, "MOST_IN_BULK", (2, 7, 100)[seed // 3 % 3]),
            (archive, "TALLY_LAG", (2, 9)[seed // 4 % 2]),
            (admission, "MANY", 0),
            (wholesale, "FEWEST", (1, 1, 3)[seed // 5 % 3]),
            (scheduler, "GRACE", 0),
            (engine, "_WORTH_A_SEARCH", 0),
            (questions, "_FEW_ROWS", 0),
            (cells, "WIDTH", 1),
            (cells, "UNCUT", 0),
            (clusters, "_MOST_IDLE", 0),
            (filters, "WATCHED", (0, 1)[seed % 2]),
            (batches, "FEWEST", 0),
            (archive, "_RUN", 3),
            (batches, "MOST", (7, 2000)[seed % 2]),
            (banks, "WORTH_A_BANK", 0),
            (filter_bank, "SILENT_WORK", (0, 40_000)[seed // 2 % 2]),
            (state, "FEW", 1),
            *((module, "MANY", 0) for module in (state, scheduler, workspace)),
        ]
        kernel.machine_code()  # no component joins a bank before it is loaded
    with ExitStack() as stack:
        for module, name, value in patches:
            stack.enter_context(patch.object(module, name, value))
        yield counts
