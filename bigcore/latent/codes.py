"""The length of a partition's code: minus the log of a prior probability over partitions.

A partition is written in the shorter of two forms. In one, entities fall into groups and each
group has one sequence of blocks. In the other, each entity's blocks are a Markov chain, which
moves at every date or only at some. The probabilities that the lengths imply sum to at most 1.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import gammaln

from bigcore._util.compile import in_place
from bigcore._util.typing import Floats, Ints
from bigcore.latent.rows import Rows

GROUPS, CHAINS = "groups", "chains"
# The prior log odds against each further block, before its labels and coefficients are paid for.
_BLOCK = 2.5
# The prior probability of each form. Near ties go to the one that is easier to read.
_FORM = {GROUPS: 0.98, CHAINS: 0.02}
# The parameter of the Dirichlet priors on groups' shares and on a chain's moves: Jeffreys's.
DIRICHLET = 0.5
# More distinct sequences than this are never the shortest way to write a partition.
MOST_PATTERNS = 64


@dataclass(frozen=True, eq=False)
class Partition:
    """Labels by row, coded in order of first appearance, and their shortest code."""

    labels: Ints
    sizes: Ints
    form: str  # GROUPS wherever that is about as short, since it is the easier to improve
    cost: float
    # Each entity's group and each group's (G, T) sequence, unless there would be too many.
    groups: Ints | None
    table: Ints | None

    @property
    def n_blocks(self) -> int:
        return len(self.sizes)

    @cached_property
    def key(self) -> int:
        return hash(self.labels.astype(np.uint16).tobytes())


def one_block(rows: Rows) -> Partition:
    groups, table = np.zeros(rows.n_entities, np.int64), np.zeros((1, rows.n_periods), np.int64)
    labels = np.zeros(rows.nobs, np.int64)
    return Partition(labels, np.array([rows.nobs]), GROUPS, _count_code(1), groups, table)


def encode(rows: Rows, labels: Ints, groups: Ints | None = None) -> Partition:
    """Code these labels. Entities of one group in ``groups`` share a sequence, if it is given.

    With gaps, the labels alone do not settle which entities share one.
    """
    labels, sizes = _renumbered(labels)
    n_blocks = len(sizes)
    if n_blocks == 1:
        return one_block(rows)
    table = np.full((MOST_PATTERNS if groups is None else groups.max() + 1, rows.n_periods), -1)
    found = np.full(rows.n_entities, -1) if groups is None else groups.copy()
    n_groups = _tabulate(rows.starts, rows.time, labels, found, table)
    costs = {CHAINS: chain_code(rows, labels, n_blocks)}
    if n_groups:
        table, merged = distinct(table[:n_groups])
        found = merged[found]
        costs[GROUPS] = group_code(np.bincount(found)) + sequence_codes(table, n_blocks).sum()
    cost = min(costs[form] - math.log(_FORM[form]) for form in costs)
    # Each partition has L! numberings, all with codes of one length.
    cost += _count_code(n_blocks) - math.lgamma(n_blocks + 1)
    form = GROUPS if n_groups and costs[GROUPS] < costs[CHAINS] + 2 * len(table) + 4 else CHAINS
    grouping = (found, table) if n_groups else (None, None)
    return Partition(labels, sizes, form, float(cost), *grouping)


def sequences(rows: Rows, labels: Ints, groups: Ints) -> Ints:
    """(G, T): each group's sequence of blocks, which its entities share."""
    table = np.full((groups.max() + 1, rows.n_periods), -1)
    _tabulate(rows.starts, rows.time, labels, groups, table)
    return table


def distinct(table: Ints) -> tuple[Ints, Ints]:
    """The distinct rows in order of first appearance, and each row's place among them."""
    seen: dict[bytes, int] = {}
    places = np.array([seen.setdefault(row.tobytes(), len(seen)) for row in table])
    out = np.empty((len(seen), table.shape[1]), table.dtype)
    out[places] = table
    return out, places


def group_code(sizes: Ints) -> float:
    """The number of groups, and who is in which, up to the groups' order."""
    n_groups = len(sizes)
    return (
        math.log(n_groups * (n_groups + 1))
        + _dirichlet_code(sizes[None])
        - math.lgamma(n_groups + 1)
    )


def sequence_codes(table: Ints, n_blocks: int) -> Floats:
    """For each row: its first block, how often and when it switches, and to which blocks."""
    size, n_periods = table.shape
    pairs = (np.arange(size)[:, None] * n_blocks + table[:, :-1]) * n_blocks + table[:, 1:]
    counts = np.bincount(pairs[table[:, 1:] != table[:, :-1]], minlength=size * n_blocks**2)
    counts = counts.reshape(size, n_blocks, n_blocks)
    # Where a switch leads has a Dirichlet prior over the other blocks.
    leaving, total = counts.sum(axis=2), DIRICHLET * max(n_blocks - 1, 1)
    costs = gammaln(leaving + total) - math.lgamma(total)
    costs -= (gammaln(counts + DIRICHLET) - math.lgamma(DIRICHLET)).sum(axis=2)
    return math.log(n_blocks) + costs.sum(axis=1) + dates_codes(n_periods - 1)[leaving.sum(axis=1)]


def transitions(rows: Rows, labels: Ints, n_blocks: int) -> tuple[Floats, Ints]:
    """(L + 1, L) counts of moves, with entries in the last row, and the switches in each period."""
    before = np.empty_like(labels)
    before[1:] = labels[:-1]
    before[rows.starts[:-1]] = n_blocks
    counts = np.bincount(before * n_blocks + labels, minlength=(n_blocks + 1) * n_blocks)
    dates = rows.time[(before != labels) & (before < n_blocks)]
    return counts.reshape(-1, n_blocks).astype(float), np.bincount(dates, minlength=rows.n_periods)


def chain_code(rows: Rows, labels: Ints, n_blocks: int) -> float:
    """A Markov chain that may move at every date, or at those in a list."""
    counts, switches = transitions(rows, labels, n_blocks)
    always = _dirichlet_code(counts)
    closed = labels[(switches == 0)[rows.time] & (rows.gaps > 0)]
    counts.flat[: n_blocks**2 : n_blocks + 1] -= np.bincount(closed, minlength=n_blocks)
    dates = float(dates_codes(rows.n_periods - 1)[np.count_nonzero(switches)])
    return math.log(2) + min(always, dates + _dirichlet_code(counts))


def count_switches(rows: Rows, labels: Ints) -> int:
    return int(np.count_nonzero((labels[1:] - labels[:-1]) * rows.gaps[1:]))


def _count_code(n_blocks: int) -> float:
    return _BLOCK * (n_blocks - 1) - math.log(1 - math.exp(-_BLOCK))


def _dirichlet_code(counts: Floats | Ints) -> float:
    """Minus the log probability of sequences with these counts, a row for each."""
    total = counts.shape[1] * DIRICHLET
    whole = gammaln(counts.sum(axis=1) + total).sum() - len(counts) * math.lgamma(total)
    return float(whole - gammaln(counts + DIRICHLET).sum() + counts.size * math.lgamma(DIRICHLET))


@lru_cache(maxsize=8)
def dates_codes(n: int) -> Floats:
    """Which k of n dates, for each k. Few are likeliest, and then nearly all."""
    k = np.arange(n + 1.0)
    prior = 0.9 / ((k + 1) * (k + 2)) + 0.1 / ((n - k + 1) * (n - k + 2))
    return np.asarray(math.lgamma(n + 1) - gammaln(k + 1) - gammaln(n - k + 1) - np.log(prior))


def _renumbered(labels: Ints) -> tuple[Ints, Ints]:
    """The labels in order of first appearance, and the blocks' sizes."""
    sizes = np.bincount(labels)
    first, code = np.full(len(sizes), len(labels)), np.empty(len(sizes), np.int64)
    np.minimum.at(first, labels, np.arange(len(labels)))
    order = np.argsort(first)
    code[order] = np.arange(len(sizes))
    return code.take(labels), sizes[order[: np.count_nonzero(sizes)]]


@in_place
def _tabulate(starts: Ints, time: Ints, labels: Ints, groups: Ints, table: Ints) -> int:
    """Write each group's sequence, and return their number, or 0 if they do not fit.

    An entity with no group joins the first whose sequence it does not contradict. A period in
    which a group has no rows takes the block of the one before.
    """
    count = 0
    for i in range(len(groups)):
        g = groups[i]
        if g < 0:
            g, r = 0, starts[i]
            while g < count and r < starts[i + 1]:
                known = table[g, time[r]]
                if known >= 0 and known != labels[r]:
                    g, r = g + 1, starts[i]
                else:
                    r += 1
            if g == len(table):
                return 0
        groups[i], count = g, max(count, g + 1)
        for r in range(starts[i], starts[i + 1]):
            table[g, time[r]] = labels[r]
    for g in range(count):
        last = 0
        for t in range(table.shape[1] - 1, -1, -1):
            last = table[g, t] if table[g, t] >= 0 else last
        for t in range(table.shape[1]):
            last = table[g, t] = table[g, t] if table[g, t] >= 0 else last
    return count
