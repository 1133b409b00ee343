"""One answer of the product, held against the oracle."""

import math
from contextlib import suppress
from itertools import pairwise

import networkx as nx
import numpy as np

from tests.oracle.elimination import eliminate
from tests.oracle.findings import Node, moment
from tests.oracle.ledger import Refusal
from tests.oracle.network import NoAnswer
from tests.oracle.retrieval import Undecided

TOLERANCE = 1e-9


class Disagreement(AssertionError):
    """`kind` stays the same while a scenario is shrunk."""

    def __init__(self, kind, detail):
        super().__init__(f"{kind}: {detail}")
        self.kind = kind


def require(condition, kind, detail):
    if not condition:
        raise Disagreement(kind, detail)


def same(got, expected):
    """A state that is left out has probability zero."""
    return all(abs(got.get(k, 0) - expected.get(k, 0)) <= TOLERANCE for k in {*got, *expected})


def check_answer(oracle, question, answer):
    """Returns what was compared: "posterior", "error", "inexact", "within" or "beyond"."""
    try:
        situation = oracle.situation
        if "suppose" in question:
            situation = oracle.supposing(question["suppose"])
        _candidates(situation, question)
        expected = situation.ask(question)
    except (NoAnswer, Refusal) as error:
        _check_error(question, answer, error)
        return "error"
    detail = f"{question} gave {answer}, not {expected}"
    if code := answer.get("error", {}).get("code"):
        require(code in _excuses(situation, question), f"needless {code}", detail)
        return "error"
    require(answer["exact"] is ("approximation" not in answer), "approximation", detail)
    if answer["exact"] is False:
        return _check_stated_error(answer, expected, detail)
    require(abs(answer.get("exists", 1) - expected.exists) <= TOLERANCE, "exists", detail)
    if "joint" in question:
        joint = {tuple(row["states"]): row["probability"] for row in answer["joint"]}
        if question.get("likeliest"):
            ((states, probability),) = joint.items()
            right = expected.joint.get(states, 0), max(expected.joint.values())
            require(all(abs(probability - p) <= TOLERANCE for p in right), "likeliest", detail)
        else:
            require(same(joint, expected.joint), "joint", detail)
        return "posterior"
    posterior, target = answer["posterior"], situation.node(question)
    require(same(posterior, expected.posterior), "posterior", detail)
    require(answer["probability"] == posterior[answer["state"]], "likeliest state", detail)
    require(answer["probability"] >= max(posterior.values()) - 1e-12, "likeliest state", detail)
    require("time" not in answer or target.step is not None, "time", detail)
    variable = situation.model.variables.get(target.variable)
    if variable and variable.states:
        require(tuple(posterior) == variable.states, "states", detail)
    if question.get("explain"):
        _check_reasons(oracle, target, answer)
    if question.get("suggest"):
        _check_suggestions(situation, question, answer["suggestions"])
    if question.get("network"):
        _check_minimal(situation, target, answer["network"])
    return "posterior"


def _check_stated_error(answer, expected, detail):
    """A sampler may pass its stated error now and then, but never by far."""
    got = {tuple(row["states"]): row["probability"] for row in answer.get("joint", ())}
    got |= {(state,): p for state, p in answer.get("posterior", {}).items()}
    require(all(0 <= p <= 1 + TOLERANCE for p in got.values()), "probabilities", detail)
    if (stated := answer["approximation"]["error"]) is None:
        return "inexact"
    error = max(abs(p - expected.joint.get(states, 0)) for states, p in got.items())
    require(error <= 3 * stated + TOLERANCE, "stated error", detail)
    return "within" if error <= stated + TOLERANCE else "beyond"


def _excuses(situation, question):
    """A likelihood that leaves one state, or a default, need not count as d-separating."""
    if situation.model.hypotheses:
        return set()
    targets = [situation.node(each) for each in question.get("joint", [question])]
    others = [[node] for node in _candidates(situation, question)]
    networks = [situation.network([*targets, *more]) for more in [[], *others]]
    return {code for net in networks for node in net.maybe_requisite for code in net.faults(node)}


def _check_error(question, answer, error):
    detail = f"{question} gave {answer}, not an error {sorted(error.codes)}"
    require("error" in answer, f"no error {sorted(error.codes)}", detail)
    code = answer["error"]["code"]
    if isinstance(error, NoAnswer) and error.codes:
        require(code in error.codes, "error code", detail)
    if isinstance(error, NoAnswer) and error.codes and code == "incomplete":
        names = {name.partition("(")[0] for name in answer["error"]["missing"]}
        require(names & {node.variable for node in error.missing}, "missing", detail)


def _node(situation, entry):
    step = math.floor(moment(entry["time"]) / situation.model.step) if entry.get("time") else None
    return Node(entry["variable"], tuple(entry["args"]), step)


def _check_reasons(oracle, target, answer):
    """Each reason is one source's finding on one node."""

    def shift(other):
        states = {*other, *answer["posterior"]}
        return sum(abs(other.get(s, 0) - answer["posterior"].get(s, 0)) for s in states) / 2

    situation, left_out = oracle.situation, []
    for node, findings in situation.evidence.findings.items():
        for finding in findings:
            without = oracle.without(node, [finding.source])
            if without.conflict:
                raise Undecided("the other findings cannot hold without this one")
            with suppress(NoAnswer):
                left_out.append((node, without.answer([target]).posterior))
    shifts = []
    for reason in answer["because"]:
        right = [each for each in left_out if each[0] == _node(situation, reason)]
        matches = [each for each in right if same(reason["without"], each[1])]
        require(matches, "without", f"{target}: {reason}, not one of {right}")
        left_out.remove(matches[0])
        shifts.append(shift(reason["without"]))
    require(_descending(shifts) and len(shifts) <= 10, "order of reasons", f"{target}: {shifts}")
    floor = (shifts[-1] if len(shifts) == 10 else 0) + 10 * TOLERANCE
    lost = [each for each in left_out if shift(each[1]) > floor]
    require(not (lost and answer["explained"]["complete"]), "reason left out", f"{target}: {lost}")


def _descending(numbers):
    return all(a >= b - TOLERANCE for a, b in pairwise(numbers))


def _candidates(situation, question):
    """The nodes that a question wants ranked. They are at its time unless they have their own."""
    time = {"time": question["time"]} if "time" in question else {}
    named = question.get("suggest") if isinstance(question.get("suggest"), list) else []
    return [situation.node(time | each) for each in named]


def _check_suggestions(situation, question, suggestions):
    target = situation.node(question)
    offered = [_node(situation, each) for each in suggestions]
    for node, suggestion in zip(offered, suggestions, strict=True):
        variable = situation.model.variables[node.variable]
        if variable.temporal and situation.now is None:
            raise Undecided("nothing is dated, so there is no now")
        try:
            bits = situation.information(target, node)
        except NoAnswer:
            raise Disagreement("suggestion", f"{target}: {suggestion} has no answer") from None
        tolerance = 1e-4 if variable.numeric else TOLERANCE  # both sides integrate numerically
        close = abs(suggestion["bits"] - bits) <= tolerance
        require(close or suggestion.get("exact") is False, "bits", f"{suggestion}, not {bits}")
    gains = [each["bits"] for each in suggestions]
    require(_descending(gains), "order of suggestions", f"{target}: {gains}")
    for node in _candidates(situation, question):
        require(node in [*offered, target], "suggestion left out", f"{target}: {node}")


def _check_minimal(situation, target, shown):
    """No node is barren, d-separated or a nuisance."""
    network = situation.network([target])
    nodes = [_node(situation, entry) for entry in shown["nodes"]]
    roles = dict(zip(nodes, (entry["role"] for entry in shown["nodes"]), strict=True))
    detail = f"{target}: {roles}, arcs {shown['arcs']}"
    require(len(roles) == len(nodes), "node twice", detail)
    require([node for node in nodes if roles[node] == "target"] == [target], "roles", detail)
    graph = nx.DiGraph([(nodes[a], nodes[b]) for a, b in shown["arcs"]])
    graph.add_nodes_from(nodes)
    require(nx.is_directed_acyclic_graph(graph), "cyclic network", detail)
    found = {node for node in nodes if node in situation.evidence.findings}
    require(all(roles[node] != "internal" for node in found), "roles", detail)
    hidden = {node for node in nodes if node in network.families and network.hidden(node)}
    for node in set(nodes) - {target, *network.maybe_requisite}:
        # Its own distribution does not matter, so it may be there only as a known input.
        is_input = node not in hidden and (roles[node] == "context" or graph.out_degree(node) > 0)
        require(is_input and graph.in_degree(node) == 0, "irrelevant node", f"{node} in {detail}")
    ends = found | {target} | (set(nodes) - hidden)
    skeleton = graph.to_undirected()
    for anchor in nodes:
        rest = skeleton.subgraph(set(nodes) - {anchor})
        for part in nx.connected_components(rest):
            require(part & ends, "nuisance node", f"{part} in {detail}")
    evidence = {node for node in network.requisite if node in situation.evidence.findings}
    require(evidence <= set(nodes), "evidence left out", f"{evidence - set(nodes)} in {detail}")


def check_tables(network, posterior):
    """The tables of the product's own situation-specific network give its answer."""
    factors = []
    for index, node in enumerate(network.nodes):
        weights = np.ones(node.table.shape[-1]) if node.likelihood is None else node.likelihood
        if node.value is not None:
            weights = weights * (np.arange(len(weights)) == node.value)
        factors.append(((*node.parents, index), node.table * weights))
    array, _ = eliminate(factors, network.targets)
    if array is None:
        raise Disagreement("tables", "the network gives its evidence no probability")
    got = dict(zip(network.nodes[network.targets[0]].states, array, strict=True))
    require(same(got, posterior), "tables", f"the network gives {got}, not {posterior}")
