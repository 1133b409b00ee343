"""On random knowledge bases, EM's likelihood is the oracle's, and its counts are the gradient."""

from itertools import pairwise

import numpy as np
import pytest

from situate.authoring.fitting import windows
from situate.authoring.fitting.em import Maximiser
from situate.authoring.fitting.graph import FactorGraph
from situate.authoring.fitting.learning import Learner
from situate.authoring.fitting.network import ExpectationStep, Numbers
from situate.authoring.fitting.parameters import Parameters
from situate.authoring.fitting.selection import select
from situate.errors import Refused
from situate.evidence.archive import Archive
from situate.knowledge.loading.loader import parse
from situate.settings import Settings
from situate.workspace.state.admission import Admission
from tests.oracle import network as oracle_network
from tests.oracle.language import Model
from tests.oracle.ledger import Oracle
from tests.oracle.retrieval import Undecided
from tests.properties.scenario import dump
from tests.properties.streams import draw

SETTINGS = Settings()
PROFILES = ("answers", "selectors", "devices", "conflicts", "lines", "clocks")
SEEDS = range(8)


@pytest.fixture(autouse=True)
def short_windows(monkeypatch):
    monkeypatch.setattr(windows, "LENGTH", 5)


def problem(profile, seed):
    scenario = draw(profile, seed)
    text = dump(scenario.versions[0])
    files = {"kb.yaml": text.encode()}
    kb = parse(files)
    admission, accepted = Admission(kb, SETTINGS, Archive()), []
    admission.start_over()
    for message in (event["report"] for event in scenario.events if "report" in event):
        try:
            if "variable" in message and admission.accept(message, None, None):
                accepted.append(message)
        except Refused:
            continue
    parameters, selection = Parameters(kb, files, SETTINGS.limits), select(admission.state)
    graph = FactorGraph(parameters, admission.state.analysis, selection)
    network = ExpectationStep(parameters, graph, SETTINGS.budget.cells)
    return text, accepted, parameters, selection, network


def oracle_log_likelihood(text, reports):
    oracle = Oracle(Model(text))
    for report in reports:
        oracle.report(report)
    return oracle_network.Network(oracle.situation.worlds[0].retrieval).log_evidence()


@pytest.mark.parametrize("profile", PROFILES)
def test_the_gain_in_likelihood_is_what_the_oracle_finds_in_the_written_files(profile):

    compared = 0
    for seed in SEEDS:
        text, reports, _, selection, _ = problem(profile, seed)
        learner = Learner({"kb.yaml": text.encode()}, SETTINGS)
        for report in reports:
            learner.report(report)
        fit = learner.fit(rounds=3)
        if any(family.gaps for family in selection.unrolled.families.values()):
            continue  # what is left out has no likelihood
        try:
            old = oracle_log_likelihood(text, reports)
            new = oracle_log_likelihood(fit.files["kb.yaml"].decode(), reports)
        except Undecided:
            continue
        before, after = fit.log_likelihoods
        assert after - before == pytest.approx(new - old, abs=2e-3, rel=1e-4), seed
        compared += 1
    assert compared


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("seed", SEEDS)
def test_counts_are_the_likelihoods_gradient_and_em_never_falls(profile, seed):
    _, _, parameters, _, network = problem(profile, seed)
    probabilities, normals = parameters.probabilities, parameters.normals
    found = network.expect(Numbers(probabilities, normals))
    random = np.random.default_rng(seed)
    # Fisher's identity, along a random direction. The first two probabilities are constants.
    scale = np.append([0, 0], random.normal(size=len(probabilities) - 2))
    shift = random.normal(size=len(normals))

    def moved(step):
        numbers = Numbers(probabilities * np.exp(step * scale), normals + step * shift)
        return network.expect(numbers).log_likelihood

    slope = found.counts @ scale
    for line, root in found.roots.items():
        (*coefficients, deviation), moves = (
            each[parameters.lines[line]] for each in (normals, shift)
        )
        misses = (root[:, -1] - root[:, :-1] @ coefficients) / deviation
        slope += misses @ root[:, :-1] @ moves[:-1] / deviation
        slope += (misses @ misses - found.readings[line]) * moves[-1] / deviation
    assert (moved(1e-5) - moved(-1e-5)) / 2e-5 == pytest.approx(slope, rel=1e-5, abs=1e-5)

    for smoothing in (0, 1, 3):
        maximiser = Maximiser(parameters, network, smoothing, drawn=smoothing == 3)
        objectives = [maximiser.start.objective]
        maximiser.run(6, lambda _, estimate, seen=objectives: seen.append(estimate.objective))
        assert all(b >= a - 1e-9 * max(1, abs(a)) for a, b in pairwise(objectives))
