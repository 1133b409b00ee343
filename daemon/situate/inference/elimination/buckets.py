"""Bucket elimination on logarithms (Dechter, 1999), for networks that are solved only once.

    m(S) = (sum over x of the product of a bucket's factors f(x, S)^(1/w))^w

With w = 1 it is exact, and with w = 0 it maximises. A bucket that is too large is split into
mini-buckets whose weights w sum to 1. By Hoelder's inequality the result is then an upper bound
(Liu and Ihler, 2011), and the buckets' conditionals make a proposal for importance sampling.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from situate.inference.elimination.plans import Scope
from situate.knowledge.kb import Array, Indexes

LogFactor = tuple[Scope, Array]
_FAINTEST = 1e-12  # the least belief that matching takes at its word


def log_total(logs: Array, axis: int = 0) -> Array:
    """The logarithm of a sum of exponentials."""
    top = np.maximum(logs.max(axis=axis, keepdims=True), -np.finfo(float).max)
    shifted = logs - top
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(np.exp(shifted, out=shifted).sum(axis=axis)) + top.squeeze(axis))


def multiply(
    factors: Iterable[LogFactor], scope: Scope, sizes: Sequence[int] | Mapping[int, int]
) -> Array:
    """The product of factors whose variables are all in a scope."""
    total = np.zeros([sizes[variable] for variable in scope])
    for own, logs in factors:
        axes = sorted(range(len(own)), key=lambda axis: scope.index(own[axis]))
        total += logs.transpose(axes).reshape([sizes[v] if v in own else 1 for v in scope])
    return total


def choose(weights: Array, draw: np.random.Generator) -> Indexes:
    """A row for each column, in proportion to the weights. The first if they are all zero."""
    left = (1 - draw.random(weights.shape[1])) * weights.sum(axis=0) * (1 - 1e-15)
    chosen = np.zeros(weights.shape[1], np.int64)
    for row in weights[:-1]:
        left -= row
        chosen += left > 0
    return chosen


@dataclass(slots=True, eq=False)
class _Bucket:
    scope: Scope  # in the order of elimination, so its own variable is first
    factors: list[LogFactor]
    children: list[_Bucket]
    weight: float = 1.0
    message: Array = field(init=False)
    shift: Array | None = None  # on its variable; those of one variable's mini-buckets cancel
    above: Array | None = None  # the belief in the rest of its scope


class Buckets:
    """Eliminates the variables in `order`. `most` cells bound a bucket, if it is given."""

    def __init__(
        self,
        factors: Iterable[LogFactor],
        sizes: Sequence[int],
        order: Sequence[int],
        most: float = math.inf,
        *,
        maximise: bool = False,
    ) -> None:
        self.sizes, rank = sizes, {variable: i for i, variable in enumerate(order)}
        self._rank = lambda variable: rank.get(variable, len(order) + variable)
        self._by_variable: dict[int, list[_Bucket]] = {}
        waiting: list[list[tuple[Scope, Array | _Bucket]]] = [[] for _ in range(len(order) + 1)]

        def place(scope: Scope, item: Array | _Bucket) -> None:
            waiting[min((len(order), *map(self._rank, scope)))].append((scope, item))

        for factor in factors:
            place(*factor)
        for variable, items in zip(order, waiting, strict=False):
            buckets = self._by_variable[variable] = self._split(variable, items, most)
            for bucket in buckets:
                bucket.weight = 0.0 if maximise else 1 / len(buckets)
                place(bucket.scope[1:], bucket)
        self._left = waiting[-1]
        self.cells = [self._cells(b.scope) for some in self._by_variable.values() for b in some]
        self.is_split = len(self.cells) > len(order)

    def _cells(self, scope: Iterable[int]) -> int:
        return math.prod(map(self.sizes.__getitem__, scope))

    def _split(
        self, variable: int, items: list[tuple[Scope, Array | _Bucket]], most: float
    ) -> list[_Bucket]:
        buckets = [_Bucket((variable,), [], [])]
        for scope, item in sorted(items, key=lambda entry: -len(entry[0])):
            for bucket in buckets:
                wider = {*bucket.scope, *scope}
                if len(bucket.scope) in (1, len(wider)) or self._cells(wider) <= most:
                    break
            else:
                wider = set(scope)
                buckets.append(bucket := _Bucket(scope, [], []))
            bucket.scope = tuple(sorted(wider, key=self._rank))
            if isinstance(item, _Bucket):
                bucket.children.append(item)
            else:
                bucket.factors.append((scope, item))
        return buckets

    def _table(self, bucket: _Bucket) -> Array:
        factors = [*bucket.factors, *((c.scope[1:], c.message) for c in bucket.children)]
        if bucket.shift is not None:
            factors.append((bucket.scope[:1], bucket.shift))
        return multiply(factors, bucket.scope, self.sizes)

    def _conditional(self, bucket: _Bucket) -> Array:
        """Of its variable, given the rest of its scope."""
        table = self._table(bucket)
        table -= np.maximum(bucket.message, -np.finfo(float).max)
        if bucket.weight != 1:
            table /= bucket.weight
        return np.exp(table, out=table)

    def _send(self, bucket: _Bucket) -> None:
        table, weight = self._table(bucket), bucket.weight
        if weight == 1:
            bucket.message = log_total(table)
        else:
            bucket.message = weight * log_total(table / weight) if weight else table.max(axis=0)

    def forward(self) -> list[LogFactor]:
        """The factors that are left."""
        for buckets in self._by_variable.values():
            if len(buckets) > 1:
                self._match(buckets)
            for bucket in buckets:
                self._send(bucket)
        return [(s, item.message if isinstance(item, _Bucket) else item) for s, item in self._left]

    def log_mass(self) -> float:
        """`forward`, where nothing is kept."""
        return math.fsum(float(logs) for _, logs in self.forward())

    def release(self) -> None:
        """Free the messages, until the next `forward`."""
        for buckets in self._by_variable.values():
            for bucket in buckets:
                bucket.message, bucket.above = np.zeros(()), None

    def _match(self, buckets: list[_Bucket]) -> None:
        """Tighten the bound, by bringing the mini-buckets to agree on their variable."""
        logs = []
        for bucket in buckets:
            self._send(bucket)
            above = bucket.above
            if above is None:
                above = np.exp(bucket.message - max(bucket.message.max(), -np.finfo(float).max))
            belief = (self._conditional(bucket) * above).reshape(self.sizes[bucket.scope[0]], -1)
            logs.append(np.log(np.maximum(belief.sum(axis=1) / (belief.sum() or 1), _FAINTEST)))
        mean = np.mean(logs, axis=0)
        for bucket, own in zip(buckets, logs, strict=True):
            shift = bucket.weight * (mean - own)
            bucket.shift = shift if bucket.shift is None else bucket.shift + shift

    def backward(self) -> dict[int, Array]:
        """Every marginal, after `forward`."""
        marginals = {}
        for variable, buckets in reversed(self._by_variable.items()):
            for bucket in buckets:
                belief = self._conditional(bucket)
                if bucket.above is not None:
                    belief *= bucket.above
                    bucket.above = bucket.above if self.is_split else None
                for child in bucket.children:
                    others = (i for i, v in enumerate(bucket.scope) if v not in child.scope)
                    child.above = belief.sum(axis=tuple(others))
                marginal = belief.reshape(len(belief), -1).sum(axis=1)
                marginals[variable] = marginal / (marginal.sum() or 1)
        return marginals

    def log_masses(self, weights: Mapping[int, Array], count: int) -> Array:
        """The mass under each of `count` further weights on single variables, one in a column."""
        sizes, batch, sent = [*self.sizes, count], len(self.sizes), dict[_Bucket, Array]()
        for variable, (bucket,) in self._by_variable.items():
            factors = [*bucket.factors]
            factors += (((*c.scope[1:], batch), sent.pop(c)) for c in bucket.children)
            if variable in weights:
                factors.append(((variable, batch), weights[variable]))
            sent[bucket] = log_total(multiply(factors, (*bucket.scope, batch), sizes))
        left = (sent[item] if isinstance(item, _Bucket) else item for _, item in self._left)
        return sum(left, np.zeros(count))

    def maximum(self) -> dict[int, int]:
        """The first of the best assignments, after a `forward` that maximised."""
        values: dict[int, int] = {}
        for variable, (bucket,) in reversed(self._by_variable.items()):
            given = tuple(values[other] for other in bucket.scope[1:])
            column = np.moveaxis(self._table(bucket), 0, -1)[given]
            values[variable] = int((column >= column.max() - 1e-12).argmax())
        return values

    def sample(self, count: int, draw: np.random.Generator) -> tuple[dict[int, Indexes], Array]:
        """Draws after `forward`, and the logarithm of each one's weight as a share of the bound."""
        values: dict[int, Indexes] = {}
        logs, each = np.zeros(count), np.arange(count)
        for variable, buckets in reversed(self._by_variable.items()):
            columns = []
            for bucket in buckets:
                at = np.zeros(count, np.int64)
                for other in bucket.scope[1:]:
                    at = at * self.sizes[other] + values[other]
                conditional = self._conditional(bucket).reshape(self.sizes[variable], -1)
                columns.append(conditional.take(at, axis=1))
            mixture = np.mean(columns, axis=0)
            if len(buckets) > 1:
                mixture *= np.all(columns, axis=0)
            chosen = choose(mixture, draw)
            values[variable] = chosen.astype(np.min_scalar_type(self.sizes[variable]))
            if len(buckets) > 1:
                share = mixture[chosen, each] / np.maximum(mixture.sum(axis=0), 1e-300)
                with np.errstate(divide="ignore"):
                    logs += np.log([column[chosen, each] for column in columns]).mean(axis=0)
                logs -= np.log(np.where(share > 0, share, 1))
        return values, logs
