"""The peers for chains: hand-written rolling two-slice filters, from JSON to JSON.

One network and one engine serve all entities. The last slice is a single node, `Past`, over the
joint states of the hidden variables, with one more state for an entity's first step. Each report
costs one inference, whose joint posterior gives both the answer and the next step's `Past`.

`python -m benchmarks.rolling FILE` is the peer of `situate replay` on the smallest model.
"""

from __future__ import annotations

import math
import sys
from datetime import datetime

import numpy as np
import orjson

from benchmarks.models import SMALLEST, STEP, ChainModel, states


class RollingFilter:
    """It takes reports in order only, and needs one in every step. It stores none."""

    def __init__(self, model: ChainModel) -> None:
        self.model, self.joint_size = model, math.prod(model.sizes)
        self._sensors = {name: i for i, name in enumerate(model.sensors)}
        self._states = states(max(model.sizes))
        self._entities: dict[str, list] = {}

    def transition(self, i: int) -> np.ndarray:
        """P(hidden i | Past, hidden i - 1), with its axes in that order and its own last."""
        rows = [self.model.moves[i][past[i]] for past in np.ndindex(self.model.sizes)]
        return np.stack([*rows, np.broadcast_to(self.model.first[i], rows[0].shape)])

    def infer(self, past: list[float], findings: dict[int, int]) -> np.ndarray:
        """The joint posterior of the present slice."""
        raise NotImplementedError

    def __call__(self, line: bytes) -> bytes:
        report = orjson.loads(line)
        step = datetime.fromisoformat(report["time"]).timestamp() // STEP
        (entity,) = report["args"]
        held = self._entities.get(entity)
        if held is None:
            held = self._entities[entity] = [step, [0.0] * self.joint_size + [1.0], {}, None]
        elif held[0] != step:
            held[:3] = step, [*held[3].ravel().tolist(), 0.0], {}
        held[2][self._sensors[report["variable"]]] = self._states.index(report["value"])
        held[3] = joint = self.infer(held[1], held[2])
        marginal = (
            joint if joint.ndim == 1 else joint.reshape(-1, joint.shape[-1]).sum(0)
        ).tolist()
        best = max(marginal)
        return orjson.dumps(
            {
                "variable": self.model.hidden[-1],
                "args": [entity],
                "time": report["time"],
                "posterior": dict(zip(self._states, marginal, strict=False)),
                "state": self._states[marginal.index(best)],
                "probability": best,
                "exact": True,
            }
        )


class AgrumFilter(RollingFilter):
    """Readings are likelihoods on the hidden variables, so the junction tree is built only once."""

    def __init__(self, model: ChainModel) -> None:
        import pyagrum as gum

        super().__init__(model)
        self._network = network = gum.BayesNet()
        self._past = network.add("Past", self.joint_size + 1)
        network.cpt("Past").fillWith(1).normalize()
        self._ids = [network.add(*each) for each in zip(model.hidden, model.sizes, strict=True)]
        for i, node in enumerate(self._ids):
            for parent in [*self._ids[max(i - 1, 0) : i], self._past]:
                network.addArc(parent, node)
            network.cpt(node).fillWith(self.transition(i).ravel().tolist())
        self._engine = engine = gum.LazyPropagation(network)
        engine.setNumberOfThreads(1)
        # For each sensor, a likelihood for each reading and then a flat one for no reading.
        self._likelihoods = [[*table.T.tolist(), [1.0] * len(table)] for table in model.readings]
        self._entered = [-1] * len(self._ids)
        engine.addEvidence(self._past, [1.0] * (self.joint_size + 1))
        for node, likelihoods in zip(self._ids, self._likelihoods, strict=True):
            engine.addEvidence(node, likelihoods[-1])
        self._slice = set(self._ids)
        if len(self._ids) == 1:
            engine.addTarget(self._ids[0])
        else:
            engine.addJointTarget(self._slice)

    def infer(self, past: list[float], findings: dict[int, int]) -> np.ndarray:
        engine = self._engine
        engine.chgEvidence(self._past, past)
        for i, node in enumerate(self._ids):
            if (value := findings.get(i, -1)) != self._entered[i]:
                engine.chgEvidence(node, self._likelihoods[i][value])
                self._entered[i] = value
        if len(self._ids) == 1:
            return engine.posterior(self._ids[0]).toarray()
        return engine.jointPosterior(self._slice).reorganize(self.model.hidden[::-1]).toarray()


class PgmpyFilter(RollingFilter):
    """Variable elimination, with the table of `Past` overwritten in place."""

    def __init__(self, model: ChainModel) -> None:
        from pgmpy.factors.discrete import TabularCPD
        from pgmpy.inference import VariableElimination
        from pgmpy.models import DiscreteBayesianNetwork

        super().__init__(model)
        network = DiscreteBayesianNetwork()

        def add(name: str, parents: list[str], table: np.ndarray) -> None:
            network.add_node(name)
            network.add_edges_from((parent, name) for parent in parents)
            *cards, size = table.shape
            network.add_cpds(TabularCPD(name, size, table.reshape(-1, size).T, parents, cards))

        add("Past", [], np.full(self.joint_size + 1, 1 / (self.joint_size + 1)))
        for i, name in enumerate(model.hidden):
            add(name, ["Past", *model.hidden[max(i - 1, 0) : i]], self.transition(i))
            add(model.sensors[i], [name], model.readings[i])
        self._past = network.get_cpds("Past")
        self._engine = VariableElimination(network)

    def infer(self, past: list[float], findings: dict[int, int]) -> np.ndarray:
        self._past.values[:] = past
        evidence = {self.model.sensors[i]: value for i, value in findings.items()}
        joint = self._engine.query(self.model.hidden, evidence, show_progress=False)
        return joint.values.transpose([joint.variables.index(name) for name in self.model.hidden])


class NumpyFilter:
    """The limit: arrays over all entities, a batch at a time, and nothing stored or checked."""

    def __init__(self, model: ChainModel, entities: int) -> None:
        self._model, rolling = model, RollingFilter(model)
        size, joint = rolling.joint_size, np.ones((rolling.joint_size + 1, *model.sizes))
        self._rows: dict[str, int] = {}
        self._findings, likelihoods = {}, []
        for i, sensor in enumerate(model.sensors):
            axes = [n if j in (i - 1, i) else 1 for j, n in enumerate(model.sizes)]
            joint = joint * rolling.transition(i).reshape(-1, *axes)
            for state, column in zip(states(model.sizes[i]), model.readings[i].T, strict=True):
                self._findings[sensor, state] = len(likelihoods)
                likelihoods.append(column[np.indices(model.sizes)[i].ravel()])
        self._moves, self._first = joint[:-1].reshape(size, size), joint[-1].ravel()
        self._likelihoods = np.array(likelihoods)
        self._beliefs, self._steps = np.tile(self._first, (entities, 1)), np.full(entities, -1)

    def __call__(self, lines: list[bytes]) -> bytes:
        reports, known = list(map(orjson.loads, lines)), self._rows
        times = {
            t: datetime.fromisoformat(t).timestamp() // STEP for t in {r["time"] for r in reports}
        }
        rows = np.array([known.setdefault(r["args"][0], len(known)) for r in reports])
        steps = np.array([times[r["time"]] for r in reports])
        findings = np.array([self._findings[r["variable"], r["value"]] for r in reports])
        size = self._model.sizes[-1]
        marginals, left = np.empty((len(rows), size)), np.arange(len(rows))
        while len(left):  # each entity's first report, then each one's second, and so on
            firsts = np.unique(rows[left], return_index=True)[1]
            now, left = left[firsts], np.delete(left, firsts)
            beliefs, last = self._beliefs[rows[now]], self._steps[rows[now]]
            moved = (last != steps[now]) & (last >= 0)
            beliefs[moved] = beliefs[moved] @ self._moves
            beliefs *= self._likelihoods[findings[now]]
            beliefs /= beliefs.sum(1, keepdims=True)
            self._beliefs[rows[now]], self._steps[rows[now]] = beliefs, steps[now]
            marginals[now] = beliefs.reshape(len(now), -1, size).sum(1)
        name, (no, yes) = self._model.hidden[-1], states(size)
        return b"\n".join(
            [
                orjson.dumps(
                    {
                        "variable": name,
                        "args": report["args"],
                        "time": report["time"],
                        "posterior": {no: p, yes: q},
                        "state": yes if q > p else no,
                        "probability": q if q > p else p,
                        "exact": True,
                    }
                )
                for report, (p, q) in zip(reports, marginals.tolist(), strict=True)
            ]
        )


if __name__ == "__main__":
    answer = AgrumFilter(SMALLEST)
    with open(sys.argv[1], "rb") as reports, open(sys.stdout.fileno(), "wb") as out:
        for each in reports:
            out.write(answer(each) + b"\n")
