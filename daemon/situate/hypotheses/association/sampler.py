"""The compiled sampler of worlds: Markov chain Monte Carlo data association."""

# mypy: disable-error-code="no-untyped-def, no-untyped-call, untyped-decorator"

from __future__ import annotations

import numpy as np
from numba import njit

from situate.hypotheses.likelihoods.pooling import pool, vectorised

_LEAVE, _SWAP, _SPLIT = 0.1, 0.45, 0.05  # shares of the moves; the rest join another's group
_JOIN = 1 - _LEAVE - _SWAP - _SPLIT
_CUT, _LOCAL = 0.15, 0.6  # where times are evidence: shares that cut at a time, or look nearby
_NEARBY = 12  # members on each side


@njit(inline="always")
def _next(state):
    """The next state of a linear congruential generator, and a number in [0, 1) from its top."""
    state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return state, np.int64(state >> np.uint64(11)) * 2.0**-53


@njit(inline="always")
def _look_up(keys, values, key, absent):
    low, high = 0, len(keys)
    while low < high:
        middle = (low + high) // 2
        if keys[middle] < key:
            low = middle + 1
        else:
            high = middle
    return values[low] if low < len(keys) and keys[low] == key else absent


@njit(inline="always")
def _log_duration(members, begin, end, times, lengths):
    """`priors.log_duration_terms`, summed, for some members."""
    count, first, last = 0.0, np.inf, -np.inf
    for position in range(begin, end):
        member = members[position]
        count += times[0, member]
        first, last = min(first, times[1, member]), max(last, times[2, member])
    top, total = -np.inf, 0.0
    for d in range(lengths.shape[1] if count else 0):
        if lengths[0, d] > last - first:
            term = lengths[2, d] - (count - 1) * lengths[1, d]
            room = lengths[0, d] - (last - first)
            if term > top:
                top, total = term, total * np.exp(top - term) + room
            else:
                total += room * np.exp(term - top)
    return top + np.log(total) if count else 0.0


@njit(inline="always")
def _among(members, begin, end, low, high):
    """How many of some members are in a range."""
    count = 0
    for position in range(begin, end):
        count += low <= members[position] < high
    return count


@njit(inline="always")
def _cut(i, one, other, after, fresh, last):
    """Deal two blocks, or one, into `fresh`: those up to member i, then those after it.

    False if the two do not lie like that already, with i last in the first.
    """
    for member in (one, other):
        head = member
        while member >= 0:
            side = 1 if member > i else 0
            if other >= 0 and side != (head == other):
                return False
            fresh[last[side]] = member
            last[side] += 1
            member = after[member]
    return True


@vectorised
def sample(prior, gate, timing, evidence, corrections, moves, chains, samples, seed):
    """Metropolis-Hastings over partitions. Each chain starts cold, and is annealed as it burns in.

    A move rearranges the blocks of two members: one joins the other's or leaves its own, they
    swap, or the blocks merge or split, at random or at a time. A block of one is a lone member or a
    group of one; that is summed out, and drawn when a sample is recorded. `moves` and `samples` are
    for each chain. Returns the distinct rows (starts, members, log weights) and each sample's row
    for every member.
    """
    factors, held, named, joining, lone = prior
    points, chord, seconds, window = gate
    times, lengths = timing
    messages, start, priors, own = evidence
    keys, pair_keys, pair_values, group_keys, group_values = corrections
    size, roles = held.shape
    state = np.uint64(seed)
    product, counts = np.empty(messages.shape[1]), np.zeros(roles, np.int64)
    weighted = joining[:, :size].any()

    # Blocks are linked lists. `fresh` holds the two blocks that a move proposes.
    head, after, home = np.arange(size), np.full(size, -1), np.arange(size)
    score, spare, spares = np.zeros(size), np.empty(size + 1, np.int64), 0
    fresh, first, last = np.empty(2 * size, np.int64), np.array([0, size]), np.zeros(2, np.int64)
    unchecked, proposed, single = np.zeros(2, np.int64), np.zeros(2), np.zeros(size)
    apart = np.zeros(size)  # the score of each member's block of one; `single`, as a group of one

    slots, wanted, timed = 1, chains * samples, lengths.shape[1] > 0
    while slots < 2 * (wanted + 1) * size:
        slots *= 2
    slot_row, row_key = np.full(slots, -1, np.int32), np.empty((wanted + 1) * size, np.int64)
    starts, members = np.arange(len(row_key) + 1), np.arange(len(row_key))
    row_score, worlds, rows = np.empty(len(row_key)), np.empty((wanted, size), np.int64), size
    row_score[:size] = lone

    work, burnt, step, stride, recorded = 0.0, 0, -size, 0, 0
    while recorded < wanted:
        step += 1
        if stride == 0 and work >= moves / 5 and step >= 10 * size:
            burnt, stride = step, max(1, 4 * step // samples)
        elif stride > 0 and (step - burnt) % stride == 0:
            for block in range(size):
                member = head[block]
                if member < 0:
                    continue
                weight = score[block]
                if after[member] < 0:
                    weight = single[member]
                    state, chance = _next(state)
                    if chance >= np.exp(weight - score[block]):
                        worlds[recorded, member] = member
                        continue
                key = 0
                while member >= 0:
                    key, member = key ^ keys[member], after[member]
                slot = key & (slots - 1)
                while slot_row[slot] >= 0 and row_key[slot_row[slot]] != key:
                    slot = (slot + 1) & (slots - 1)
                new = slot_row[slot] < 0
                if new:
                    slot_row[slot], row_key[rows], row_score[rows] = rows, key, weight
                    starts[rows + 1] = starts[rows]
                    rows += 1
                member = head[block]
                while member >= 0:
                    worlds[recorded, member] = slot_row[slot]
                    if new:
                        members[starts[rows]] = member
                        starts[rows] += 1
                    member = after[member]
            recorded += 1
            if recorded % samples == 0:
                work, step, stride, spares = 0.0, -size, 0, 0
                for member in range(size):
                    head[member], after[member], home[member] = member, -1, member
                continue

        # The first steps propose each member's own block, only to score it.
        i = j = step + size - 1
        kind, style = 0.0, 1.0
        if step > 0:
            state, chance = _next(state)
            i = j = int(chance * size)
            state, kind = _next(state)
            if timed:
                state, style = _next(state)
        low, high = window[i, 0], window[i, 1]
        if _CUT / 2 <= style < _CUT / 2 + _LOCAL:
            low, high = max(low, i - _NEARBY), min(high, i + _NEARBY + 1)
        span, cut = high - low, style < _CUT
        if kind >= (0.5 if cut else _LEAVE):
            state, chance = _next(state)
            j = low + int(chance * span)
        work += 0.375
        a, b, odds = home[i], home[j], 1.0
        last[0], last[1] = 0, size
        if cut:
            if (kind >= 0.5 and a == b) or not _cut(
                i, head[a], head[b] if a != b else -1, after, fresh, last
            ):
                continue
            odds = _among(fresh, size, last[1], low, high) / span
            unchecked[0], unchecked[1] = last[0], last[1]
            if odds == 0:
                continue
            if a != b:  # they merge
                for position in range(last[0]):
                    fresh[last[1] + position] = fresh[position]
                odds, last[0], last[1] = 1 / odds, 0, last[1] + last[0]
        else:
            swap, split = _LEAVE <= kind < _LEAVE + _SWAP, kind >= 1 - _SPLIT
            if kind < _LEAVE:
                if step > 0 and after[head[a]] < 0:
                    continue
            elif i == j or (a == b and not split):
                continue
            member = head[b] if a != b else -1
            while member >= 0:
                if not (swap and member == j):
                    fresh[last[1]] = member
                    last[1] += 1
                member = after[member]
            joined, unchecked[1] = last[1] - size, last[1]
            member = head[a]
            while member >= 0:
                side = 1 if member == i or (split and a != b) else 0
                if split and member != i and member != j:
                    odds *= 2.0 if a == b else 0.5
                    state, chance = _next(state)
                    if a == b and chance < 0.5:
                        side = 1
                fresh[last[side]] = member
                last[side] += 1
                member = after[member]
            unchecked[0] = left = last[0]
            if swap:
                fresh[last[0]] = j
                last[0] += 1
            elif split:
                odds *= 1.0 if a == b else 0.5 ** (joined - 1)
            else:
                if timed:  # only those in range could be picked
                    left = _among(fresh, 0, left, low, high)
                    joined = _among(fresh, size, size + joined, low, high)
                if kind < _LEAVE:
                    odds = _JOIN * left / span / _LEAVE
                else:
                    odds = (left if last[0] else _LEAVE * span / _JOIN) / joined

        for side in range(1, -1, -1):
            begin, end = first[side], last[side]
            if end == begin + 1 and step > 0:
                proposed[side] = apart[fresh[begin]]
                continue
            total, leader, earliest, key = 0.0, 0, len(priors), 0
            for role in range(roles):
                counts[role] = 0
            for position in range(begin, end):
                member = np.uint64(fresh[position])
                for role in range(roles):
                    counts[role] += held[member, role]
                total += -np.inf if named[member] and leader else own[member]
                leader, earliest = max(leader, named[member]), min(earliest, start[member])
                key ^= keys[member]
            for role in range(roles if end > begin else 0):
                total += factors[role, counts[role]]
            for position in range(unchecked[side], end if len(points) else 0):
                for other in range(begin, position):
                    p, q = fresh[position], fresh[other]
                    squared = 0.0
                    for axis in range(3):
                        squared += (points[p, axis] - points[q, axis]) ** 2
                    if squared > chord**2 or abs(points[p, 3] - points[q, 3]) > seconds:
                        total = -np.inf
            if timed and total > -np.inf:
                total += _log_duration(fresh, begin, end, times, lengths)
            if end > begin and total > -np.inf:
                work += 0.375 + (end - begin) / 32
                for position in range(begin, end if weighted else 0):
                    total += joining[leader, fresh[position]]
                total += joining[leader, size] + pool(fresh, begin, end, -1, messages, product)
                likelihood = 0.0
                for x in range(len(product)):
                    likelihood += priors[earliest, x] * product[x]
                total += np.log(likelihood)
                for position in range(begin, end if len(pair_keys) else 0):
                    for other in range(begin, position):
                        pair = keys[fresh[position]] ^ keys[fresh[other]]
                        total += _look_up(pair_keys, pair_values, pair, 0.0) * 2 / (end - begin)
                if len(group_keys):
                    total = _look_up(group_keys, group_values, key, total)
            if end == begin + 1:
                member = fresh[begin]
                single[member] = total
                # A member that can be neither alone nor a group of one must still start somewhere.
                more, less = max(total, lone[member]), min(total, lone[member])
                total = more + np.log1p(np.exp(less - more)) if more > -np.inf else -1e6
                apart[member] = total
            proposed[side] = total
            if total == -np.inf:
                break
        if proposed[1] == -np.inf or proposed[0] == -np.inf:
            continue
        if step <= 0:
            score[a] = proposed[1]
            continue
        gain = proposed[0] + proposed[1] - score[a] - (score[b] if a != b else 0.0)
        if stride == 0:
            gain *= min(1.0, 0.2 + 6 * work / moves)
        state, chance = _next(state)
        if chance >= odds * np.exp(gain):
            continue
        if a == b:
            spares -= 1
            b = spare[spares]
        for side in range(2):
            block = b if side else a
            head[block], score[block] = -1, proposed[side]
            for position in range(first[side], last[side]):
                member = fresh[position]
                after[member], head[block], home[member] = head[block], member, block
        if head[a] < 0:
            spare[spares] = a
            spares += 1
    return (
        starts[: rows + 1].copy(),
        members[: starts[rows]].copy(),
        row_score[:rows].copy(),
        worlds,
    )
