"""The sum over worlds of members that lie along a line, for chains too long to enumerate."""

from itertools import combinations


def total(times, within, lone, grouped, pair=()):
    """The weight of all worlds, or of those in which a pair is in one group.

    `lone` weighs a member, and `grouped` a tuple of them. The earliest member that is left is alone
    or starts a group, so a state is just the set of later members that are taken.
    """
    order, states = sorted(times, key=times.get), {frozenset(): 1.0}
    for position, first in enumerate(order):
        near = [each for each in order[position + 1 :] if times[each] - times[first] <= within]
        following = {}
        for taken, weight in states.items():
            choices = [(taken - {first}, 1.0)]
            if first not in taken:
                free = [each for each in near if each not in taken]
                groups = [(first, *c) for n in range(len(free) + 1) for c in combinations(free, n)]
                choices = [(taken, 0.0 if first in pair else lone(first))] + [
                    (taken.union(group[1:]), grouped(group))
                    for group in groups
                    if len(set(group) & set(pair)) != 1
                ]
            for state, factor in choices:
                following[state] = following.get(state, 0.0) + weight * factor
        states = following
    return sum(states.values())
