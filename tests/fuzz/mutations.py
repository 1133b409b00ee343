"""Seeded damage to good input. SITUATE_FUZZ=100 runs a hundred times as many seeds."""

import copy
import os

SEEDS = range(int(os.environ.get("SITUATE_FUZZ", "1")))

SCRAPS = [
    *(bytes([byte]) for byte in b"\0\t\n\r \"#&'(),*-.:[\\]_{|}\x85\xff"),
    *b"null true NaN -1 0 1e400 1e-400 t-1 none else \\ud800 &a *a << --- !!binary".split(),
    "\ufeff\u2028é\U0001f4a1".encode(),
    b"9" * 5000,
]
VALUES = [
    *(None, True, 0, -1, 1.5, 2**63, 10**30, 1e308, -1e308, 5e-324, float("nan")),
    *("", " ", "none", "yes", "\0", "\ud800", "a@b", "x" * 300, "0001-01-01T00:00Z", "9999-12-31"),
    *([], [[]], [None], ["a", "b"], {}, {"": 1}, {"yes": 1e308, "no": 1e308}, {"yes": 5e-324}),
]


def mangle_bytes(rng, data):
    """A slip or two of an editor, a disk or a cable."""
    for _ in range(rng.choice([1, 1, 2, 4])):
        at, other = rng.randrange(len(data) + 1), rng.randrange(len(data) + 1)
        put = rng.choice([b"", rng.choice(SCRAPS), data[other : other + rng.randrange(40)]])
        data = data[:at] + put + data[at + rng.choice([0, 1, 1, 5, 40]) :]
    return data


def mangle_tree(rng, tree, donors=()):
    """A copy in which a part or two is dropped, or replaced by junk or by another part."""
    tree = copy.deepcopy(tree)
    spare = [parent[key] for each in (tree, *donors) for parent, key in _slots(each)]
    for _ in range(rng.choice([1, 1, 2])):
        if slots := list(_slots(tree)):
            parent, key = rng.choice(slots)
            if rng.random() < 0.25:
                del parent[key]
            else:
                parent[key] = copy.deepcopy(rng.choice(rng.choice([VALUES, spare])))
    return tree


def _slots(tree):
    if isinstance(tree, dict | list):
        for key in list(tree) if isinstance(tree, dict) else range(len(tree)):
            yield tree, key
            yield from _slots(tree[key])
