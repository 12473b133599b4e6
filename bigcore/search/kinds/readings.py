"""Partitions that fixed effects make hard to tell apart, and the plainest of them.

Under time effects, a third of the entities rising is the others falling. Under entity effects, an
entity that never switches has the same level in any block. Only slopes then separate such readings.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from bigcore._util.typing import Ints
from bigcore.latent.codes import Partition, count_switches
from bigcore.latent.rows import Rows
from bigcore.search.state import State

_MOST_RUNS = 8


def plainest(state: State, explained: float) -> State:
    """Of the readings that fixed effects make hard to tell apart, that with the fewest switches."""
    rows = state.rows
    bar = state.ssr + max(0.05 * explained, 4 * rows.x.shape[1] * state.variance)
    while True:
        odd = oddness(rows, state.labels)
        trials = (
            labels for labels in readings(rows, state.partition) if oddness(rows, labels) < odd
        )
        states = (state.with_labels(labels) for labels in trials)
        better = next((s for s in states if s.n_blocks == state.n_blocks and s.ssr < bar), None)
        if better is None:
            return state
        state = better


def oddness(rows: Rows, labels: Ints) -> tuple[int, int]:
    """The switches, and the entities that do not start in the commonest first block."""
    elsewhere = rows.n_entities - int(np.bincount(labels[rows.starts[:-1]]).max())
    return count_switches(rows, labels), elsewhere


def readings(rows: Rows, partition: Partition) -> Iterator[Ints]:
    """Labels that give the same levels as these, or nearly, once the effects have adjusted."""
    labels, n_blocks = partition.labels, partition.n_blocks
    firsts = labels[rows.starts[:-1]]
    moving = np.bincount(rows.entity, labels != firsts[rows.entity]) > 0
    if not moving.any():
        return
    if rows.fixed.shape[1]:
        home = np.bincount(firsts[moving]).argmax()
        for block in np.unique(firsts[~moving & (firsts != home)]):
            yield np.where(~moving[rows.entity] & (labels == block), home, labels)
    if rows.time_effects:
        counts = np.bincount(rows.time * n_blocks + labels, minlength=rows.n_periods * n_blocks)
        counts = counts.reshape(-1, n_blocks)
        # A period that lies wholly in one block could lie in any.
        sole = np.where(np.count_nonzero(counts, axis=1) == 1, counts.argmax(axis=1), -1)
        runs = np.cumsum(np.diff(sole, prepend=-2) != 0)
        whole = [runs == run for run in np.unique(runs[sole >= 0])[:_MOST_RUNS]]
        for periods, block in product([sole >= 0, *whole], range(n_blocks)):
            yield np.where(periods[rows.time], block, labels)
        for block in np.flatnonzero((counts == 0).any(axis=0)):
            during = counts[:, block] > 0
            other = np.argmax(counts[during].sum(axis=0) * (np.arange(n_blocks) != block))
            swapped = during[rows.time] & ((labels == block) | (labels == other))
            yield np.where(swapped, block + other - labels, labels)
