"""Timeless chains that keep being asked about, though they are neither evidence nor targets."""

from __future__ import annotations

from situate.construction.nodes import Chain
from situate.inference.components.component import Part
from situate.inference.components.index import Partition

_MOST = 1024  # that are remembered, and that are kept


class Repeats:
    """The second question puts a chain into a part, so that later ones construct nothing."""

    def __init__(self, partition: Partition) -> None:
        self._partition = partition
        self._asked: dict[Chain, int] = {}
        self._kept: list[Chain] = []

    def part_for(self, chain: Chain) -> Part | None:
        """For a chain that has no part, in a settled partition."""
        partition = self._partition
        if len(self._asked) > _MOST:
            self._asked.clear()
            self._kept = [kept for kept in dict.fromkeys(self._kept) if kept in partition.owner]
        self._asked[chain] = times = self._asked.get(chain, 0) + 1
        if times != 2 or len(self._kept) >= _MOST:
            return None
        trial = Partition(partition.view, partition.caches, partition).gather([chain])
        if trial.ties.sources or any(strand.temporal for strand in trial.strands):
            return None  # a question must not tie histories together for good
        del self._asked[chain]
        self._kept.append(chain)
        return partition.gather([chain])
