"""Tallies that SQL adds up agree with `form_of`."""

import sqlite3
from collections import Counter
from contextlib import closing
from itertools import cycle, islice

from situate.evidence.archive import TALLY_LAG, Archive
from situate.evidence.stored import LIKELIHOOD, OFFLINE, UNDATED, VALUE, Report
from situate.evidence.tallies import form_of

VALUES = ["on", "A", "Дождь", "@", "1", "21.5", "-3", "010", 0, 15, 16, -1, 2.0, 21.5]
SAID = [*((VALUE, value) for value in VALUES), (LIKELIHOOD, '{"no":0,"yes":0.4}'), (OFFLINE, "")]


def test_every_form_is_counted_once():
    chain, expected = ("Motion", ("hall",)), Counter()
    with closing(sqlite3.connect(":memory:")) as connection:
        archive = Archive(connection)
        for seq, (kind, value) in enumerate(islice(cycle(SAID), 2 * TALLY_LAG + 100), 1):
            time, source = seq if seq % 3 else UNDATED, "pir" if seq % 5 else None
            archive.append(Report(seq, kind, chain, time, True, source, None, value))
            expected[source or "", form_of(kind, time, value)] += 1
        assert archive.tallies() == {chain: expected}
