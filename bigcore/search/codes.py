"""How many nats a partition takes to write down, and the cheapest labels under those codes."""

import math

import numpy as np

from bigcore._util.compile import kernel
from bigcore._util.typing import Floats, Ints

# What is known of a sequence of labels: nothing of its order (entities), that it runs in time,
# that it never changes, or that it never returns to an earlier label.
UNORDERED, ORDERED, CONSTANT, RISING = range(4)
# More distinct rows than this are never the cheapest way to write a partition.
_MOST_PATTERNS = 256


@kernel
def _count_code(counts: Floats) -> float:
    """The Krichevsky-Trofimov code of a sequence with these counts."""
    n, cost = 0.0, 0.0
    for count in counts:
        n += count
        cost -= math.lgamma(count + 0.5) - math.lgamma(0.5)
    return cost + math.lgamma(n + len(counts) / 2) - math.lgamma(len(counts) / 2)


@kernel
def chain_code(counts: Floats) -> float:
    """The code of a Markov chain with these counts of moves, a row for each origin."""
    cost = 0.0
    for k in range(len(counts)):
        cost += _count_code(counts[k])
    return cost


@kernel
def sequence_code(labels: Ints, n_labels: int, mode: int) -> float:
    """By the labels' frequencies or, for a sequence in time, by the dates of its switches."""
    counts, switches, n = np.zeros(n_labels), 0, len(labels)
    for t in range(n):
        counts[labels[t]] += 1
        switches += t > 0 and labels[t] != labels[t - 1]
    if switches == 0:
        return math.log(n_labels)
    if mode == UNORDERED:
        return _count_code(counts) + math.log(2)
    rarer = min(switches, n - switches)  # switching at every step is as simple as switching once
    dates = math.lgamma(n) - math.lgamma(switches + 1) - math.lgamma(n - switches)
    cost = 2 * math.log(rarer + 1) + 1 + dates + math.log(n_labels)
    if switches < 4 or n_labels == 2:
        return cost + switches * math.log(n_labels - 1)
    # Many switches show where each label tends to lead, so a rare block does not tax them all.
    targets = np.zeros((n_labels, n_labels - 1))
    for t in range(1, n):
        if labels[t] != labels[t - 1]:
            targets[labels[t - 1], labels[t] - (labels[t] > labels[t - 1])] += 1
    return cost + chain_code(targets)


@kernel
def _viterbi(cost: Floats, switch: float, rising: bool, out: Ints) -> None:
    n, n_labels = cost.shape
    back, value = np.empty((n, n_labels), np.int16), np.zeros(n_labels)
    least, leader = 0.0, 0
    for t in range(n):
        best, following = np.inf, 0
        if rising:
            least = np.inf
        for k in range(n_labels):
            stay = value[k]
            moves = least + switch < stay
            back[t, k] = leader if moves else k
            value[k] = (least + switch if moves else stay) + cost[t, k]
            if rising and stay < least:
                least, leader = stay, k
            if value[k] < best:
                best, following = value[k], k
        least, leader = best, following
    for t in range(n - 1, -1, -1):
        out[t] = leader
        leader = back[t, leader]


@kernel
def best_labels(cost: Floats, mode: int, out: Ints) -> float:
    """Write the labels with the least cost plus code, and return that sum. ``cost`` is (n, L)."""
    n, n_labels = cost.shape
    trial, prior = np.zeros(n, np.int64), np.zeros(n_labels)
    least, many = np.inf, math.log(max(n_labels - 1, 1))
    # Each trial is the optimum at one price for a switch or a label; the true code then decides.
    for attempt in range(6):
        if attempt == 0:
            _viterbi(cost, np.inf, False, trial)
        elif attempt < 3:
            if mode == CONSTANT:
                break
            if mode == UNORDERED:
                continue
            switch = math.log(n) + many if attempt == 1 else 0.4 * math.log(n) + many
            _viterbi(cost, switch, mode == RISING, trial)
        elif mode == RISING or (mode == ORDERED and attempt > 3):
            break
        else:
            counts = np.zeros(n_labels)
            for t in range(n):
                pick = 0
                for k in range(1, n_labels):
                    if cost[t, k] + prior[k] < cost[t, pick] + prior[pick]:
                        pick = k
                trial[t] = pick
                counts[pick] += 1
            for k in range(n_labels):
                prior[k] = -math.log(counts[k] + 0.5)
        value = sequence_code(trial, n_labels, mode)
        for t in range(n):
            value += cost[t, trial[t]]
        if value < least - 1e-9:
            least = value
            for t in range(n):
                out[t] = trial[t]
    return least


@kernel
def distinct_rows(labels: Ints) -> tuple[Ints, Ints]:
    """Each row's pattern and a row that shows each pattern; -1 once there are too many."""
    n_rows, n_cols = labels.shape
    groups, firsts = np.empty(n_rows, np.int64), np.empty(_MOST_PATTERNS, np.int64)
    keys, count = np.empty(_MOST_PATTERNS, np.uint64), 0
    for i in range(n_rows):
        key = np.uint64(0)
        for t in range(n_cols):
            key = (key ^ (key >> np.uint64(29))) * np.uint64(0x9E3779B97F4A7C15)
            key += np.uint64(labels[i, t] + 1)
        k = 0
        while k < count and keys[k] != key:
            k += 1
        if k == count and count < _MOST_PATTERNS:
            keys[k], firsts[k], count = key, i, count + 1
        groups[i] = k if k < count else -1
    return groups, firsts[:count]


@kernel
def pattern_code(labels: Ints, n_blocks: int, row_mode: int, col_mode: int) -> float:
    """Rows fall into groups, and each group has one sequence of labels."""
    groups, firsts = distinct_rows(labels)
    for group in groups:
        if group < 0:
            return np.inf
    cost = sequence_code(groups, len(firsts), row_mode) + math.log(len(firsts))
    for i in firsts:
        cost += sequence_code(labels[i], n_blocks, col_mode)
    return cost


@kernel
def transitions(labels: Ints, observed: Floats, n_blocks: int) -> Floats:
    """(L + 1, L) counts of moves between an entity's observations. The last row is the entries."""
    counts = np.zeros((n_blocks + 1, n_blocks))
    for i in range(labels.shape[0]):
        last = n_blocks
        for t in range(labels.shape[1]):
            if observed[i, t] > 0:
                counts[last, labels[i, t]] += 1
                last = labels[i, t]
    return counts


@kernel
def best_chains(loss: Floats, observed: Floats, price: Floats) -> Ints:
    """Each row's cheapest labels under an (N, T, L) loss and an (L + 1, L) price per move."""
    n_rows, n_cols, n_blocks = loss.shape
    labels, back = np.empty((n_rows, n_cols), np.int64), np.empty((n_cols, n_blocks), np.int64)
    value, before = np.empty(n_blocks), np.empty(n_blocks)
    for i in range(n_rows):
        started = False
        for t in range(n_cols):
            for k in range(n_blocks):
                back[t, k], before[k] = k, value[k]
            if observed[i, t] > 0:
                for k in range(n_blocks):
                    least = np.inf if started else price[n_blocks, k]
                    for j in range(n_blocks if started else 0):
                        if before[j] + price[j, k] < least:
                            least, back[t, k] = before[j] + price[j, k], j
                    value[k] = least + loss[i, t, k]
                started = True
        label = 0
        for k in range(n_blocks):
            label = k if value[k] < value[label] else label
        for t in range(n_cols - 1, -1, -1):
            labels[i, t] = label
            label = back[t, label]
    return labels
