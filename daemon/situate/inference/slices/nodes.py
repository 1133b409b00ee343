"""The nodes of a two-slice network, as the whole numbers that factors' scopes are made of.

A template's variable has a node in the present slice, which is its only one if it is timeless, and
a node in the previous slice. A copy repeats it at one step and outlives that step, so that a
question about the past can be answered at the present. Only this module knows the encoding.
"""

SliceNode = int
_RANKS = 1024  # copies of one variable


def present(variable: int) -> SliceNode:
    return 2 * variable


def previous(variable: int) -> SliceNode:
    return 2 * variable + 1


def copy(variable: int, rank: int) -> SliceNode:
    return -(1 + rank + _RANKS * variable)


def origin_copy(node: SliceNode) -> SliceNode:
    """The copy that no question uses: of a node as it was when a trial filter began."""
    return copy(variable_of(node), _RANKS - 1)


def variable_of(node: SliceNode) -> int:
    return node >> 1 if node >= 0 else (-node - 1) // _RANKS


def is_previous(node: SliceNode) -> bool:
    return node > 0 and node & 1 == 1


def is_copy(node: SliceNode) -> bool:
    return node < 0


def in_present(node: SliceNode) -> SliceNode:
    """The present node of the same variable."""
    return present(variable_of(node))


def in_previous(node: SliceNode) -> SliceNode:
    """What a present node is called one step later."""
    return node + 1
