"""The keys of a `table` or `normal`: which row each case of the parents' states takes."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from situate.knowledge.kb import Variable
from situate.knowledge.loading.vocabulary import Vocabulary
from situate.knowledge.syntax.documents import Scalar, Yaml, is_empty
from situate.knowledge.syntax.reading import Pair, place_in
from situate.knowledge.syntax.terms import ANY, ELSE, BadTerm, Word, parse_key, quote
from situate.knowledge.syntax.text import clean_name, listing

# For each parent: one state, any state, or some states.
_KeyPattern = tuple[int | slice | list[int], ...]

_EVERY = slice(None)
_PASSES = 100  # times the cell limit that one table's wildcards may cover in all


class KeyMatcher:
    """Matches one table's keys against its parents' states."""

    def __init__(self, vocabulary: Vocabulary, parents: Sequence[Variable]) -> None:
        self.vocabulary, self.reader, self.parents = vocabulary, vocabulary.reader, parents
        self.shape = tuple(len(parent.states) for parent in parents)
        self.indexes = [{state: i for i, state in enumerate(p.states)} for p in parents]

    def assign(self, pairs: list[Pair], table: Yaml) -> NDArray[np.int32] | None:
        """For each case, the index of the first key that matches it."""
        reader = self.reader
        found = [self._pattern(key) for key, _ in pairs]
        patterns = [pattern for pattern in found if pattern is not None]
        if len(patterns) < len(found):
            return None
        chosen = np.full(self.shape, -1, np.int32)
        work = 0
        for number in reversed(range(len(patterns))):
            pattern = patterns[number]
            if all(type(cell) is int for cell in pattern):
                chosen[pattern] = number
                continue
            axes = [
                np.atleast_1d(np.arange(n)[c]) for n, c in zip(self.shape, pattern, strict=True)
            ]
            work += math.prod(map(len, axes))
            if work > _PASSES * reader.limits.table_cells:
                reader.error(table, "the table has too many overlapping rows for its size")
                return None
            chosen[np.ix_(*axes)] = number
        if chosen.min() < 0:
            self._report_gaps(chosen, table)
            return None
        for unused in np.flatnonzero(np.bincount(chosen.ravel(), minlength=len(pairs)) == 0):
            if (key := pairs[unused][0]).text != ELSE:
                reader.warn(key, "this row is never used", "earlier rows match all of its cases")
        return chosen

    def _report_gaps(self, chosen: NDArray[np.int32], table: Yaml) -> None:
        gaps = np.flatnonzero(chosen < 0)
        shown = [
            ", ".join(quote(p.states[i]) for p, i in zip(self.parents, case, strict=True))
            for case in zip(*np.unravel_index(gaps[:3], self.shape), strict=True)
        ]
        more = f" and {len(gaps) - 3:,} more" if len(gaps) > 3 else ""
        message = f"no row covers the case {'; '.join(map(repr, shown))}{more}"
        self.reader.error(table, message, "add rows, or end with else")

    def _pattern(self, key: Scalar) -> _KeyPattern | None:
        text = clean_name(key.text)
        count = len(self.parents)
        if count == 1 and text in self.indexes[0]:
            return (self.indexes[0][text],)
        if text == ELSE:
            return (_EVERY,) * count
        pieces = text.split(",")
        if '"' not in text and len(pieces) == count:
            exact = [
                i.get(piece.strip(), -1) for i, piece in zip(self.indexes, pieces, strict=True)
            ]
            if -1 not in exact:
                return tuple(exact)
        try:
            cells = parse_key(key.text)
        except BadTerm as error:
            self.reader.error(place_in(key, error.offset), error.message)
            return None
        if len(cells) != count:
            names = listing(parent.name for parent in self.parents)
            message = f"a key needs one state for each parent ({names}), and this has {len(cells)}"
            self.reader.error(key, message, "_ stands for any state")
            return None
        found = [self._cell(axis, words, key) for axis, words in enumerate(cells)]
        pattern = tuple(cell for cell in found if cell is not None)
        return pattern if len(pattern) == count else None

    def _cell(self, axis: int, words: list[Word], key: Scalar) -> int | slice | list[int] | None:
        index, last = self.indexes[axis], words[-1]
        if len(words) > 1 and not any(word.quoted for word in words):
            whole = clean_name(key.text[words[0].offset :].partition(",")[0])
            if whole in index:
                return index[whole]
        if last.text == ANY and len(words) == 1 and not last.quoted and ANY not in index:
            return _EVERY
        found = [
            index[word.text]
            if word.text in index
            else self.vocabulary.state(self.parents[axis], word.text, place_in(key, word.offset))
            for word in words
        ]
        if None in found:
            return None
        states = sorted({state for state in found if state is not None})
        return states[0] if len(states) == 1 else states


def split_key(pairs: list[Pair]) -> Scalar | None:
    """The start of a key that YAML has cut at its commas, as in `{a, b: [...]}`."""
    return next((key for key, value in pairs[:-1] if is_empty(value)), None)
