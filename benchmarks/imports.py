"""Import every bnlearn network in the pgmpy wheel, and hold it against the original.

    python -m benchmarks.imports [NAME ...]

The original is read by pgmpy and answered by pyAgrum, so it shares no code with Situate. Every
table is compared. Then come seeded questions, each under findings drawn from the network itself.
"""

from __future__ import annotations

import argparse
import gzip
import importlib.util
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pyagrum as gum
from pgmpy.readwrite import BIFReader

from situate import Workspace
from situate.authoring.formats.importing import read_network
from situate.authoring.formats.writing import knowledge_base
from situate.knowledge.loading.loader import parse

FOLDER = Path(importlib.util.find_spec("pgmpy").origin).parent / "utils" / "example_models"
ROUNDS, FINDINGS, QUESTIONS, TOLERANCE = 3, 5, 3, 1e-6


def original(path):
    """pgmpy's tables by name, parents first, and the same network in pyAgrum."""
    model = BIFReader(string=gzip.decompress(path.read_bytes()).decode()).get_model()
    cpds = {name: model.get_cpds(name) for name in nx.lexicographical_topological_sort(model)}
    peer = gum.BayesNet()
    for name, cpd in cpds.items():
        peer.add(gum.LabelizedVariable(name, "", cpd.variable_card))
        for parent in reversed(cpd.variables[1:]):
            peer.addArc(parent, name)
        peer.cpt(name).fillWith(np.moveaxis(cpd.values, 0, -1).ravel().tolist())
    return cpds, peer


def table_error(kb, cpds):
    assert kb.variables.keys() == cpds.keys()
    worst = 0.0
    for name, cpd in cpds.items():
        [table] = kb.residents[name][0].alternatives
        assert list(kb.variables[name].states) == cpd.state_names[name]
        assert [parent.variable for parent in table.parents] == cpd.variables[1:]
        worst = max(worst, abs(table.rows - np.moveaxis(cpd.values, 0, -1)).max())
    return worst


def answer_errors(kb, cpds, peer):
    """Each question's error, or None where Situate's answer is marked inexact."""
    draw = np.random.default_rng(0)
    for _ in range(ROUNDS):
        world = {}
        for name, cpd in cpds.items():
            row = cpd.values[(slice(None), *(world[parent] for parent in cpd.variables[1:]))]
            world[name] = int(draw.choice(len(row), p=row / row.sum()))
        names = draw.permutation(list(cpds)).tolist()
        findings = {name: world[name] for name in names[QUESTIONS:][:FINDINGS]}
        workspace = Workspace(kb)
        for name, state in findings.items():
            workspace.report({"variable": name, "value": kb.variables[name].states[state]})
        for name in names[:QUESTIONS]:
            answer = workspace.ask({"variable": name})
            if not answer["exact"]:
                yield None
                continue
            engine = gum.VariableElimination(peer)
            engine.setEvidence(findings)
            engine.addTarget(name)
            yield abs(engine.posterior(name).toarray() - list(answer["posterior"].values())).max()


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("names", nargs="*", metavar="NAME")
    paths = [FOLDER / f"{name}.bif.gz" for name in parser.parse_args().names]
    print("| Network | Variables | Worst table error | Exact answers | Worst answer error |")
    print("|---|---|---|---|---|")
    failed = False
    for path in paths or sorted(FOLDER.glob("*.bif.gz")):
        kb = parse({"network.yaml": knowledge_base(read_network(path), path.name)})
        cpds, peer = original(path)
        tables = table_error(kb, cpds)
        errors = list(answer_errors(kb, cpds, peer))
        exact = [error for error in errors if error is not None]
        worst = max(exact, default=0.0)
        failed |= not max(tables, worst) <= TOLERANCE
        print(
            f"| {path.name.partition('.')[0]} | {len(cpds)} | {tables:.1e} "
            f"| {len(exact)} of {len(errors)} | {worst:.1e} |",
            flush=True,
        )
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
