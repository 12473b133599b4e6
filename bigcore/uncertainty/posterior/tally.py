"""What is kept of a chain's draws, with the blocks numbered as in the fit."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from bigcore._util.compile import in_place
from bigcore._util.typing import Floats, Ints
from bigcore.uncertainty.posterior.chain import Chain
from bigcore.uncertainty.posterior.coefficients import Projection, Regression, spread
from bigcore.uncertainty.posterior.moves import Cells


class Breaks(NamedTuple):
    """The fit's breaks. Each belongs to the entities ``members[ends[g] : ends[g + 1]]``."""

    table: Ints  # (B, 4): the group g, the date, and the blocks before and after
    members: Ints
    ends: Ints


class Reference(NamedTuple):
    """The fit, as draws are matched to it."""

    labels: Ints
    breaks: Breaks
    regression: Regression


class Tally:
    """Given its labels and law, a draw's coefficients are normal. Their moments are kept too."""

    def __init__(self, reference: Reference, n_periods: int) -> None:
        self._reference = reference
        n, n_blocks = len(reference.labels), int(reference.labels.max()) + 1
        self.cells = np.zeros((n, n_blocks), np.int32)
        self.dates = np.zeros((len(reference.breaks.table), n_periods))
        self.draws: list[Floats] = []
        self.means: list[Floats] = []
        self.variances: list[Floats] = []
        self.sizes: list[Ints] = []
        self._last: tuple[Ints, Projection] | None = None

    def add(self, chain: Chain) -> None:
        (labels, breaks, regression), state = self._reference, chain.state
        n_blocks = len(state.sizes)
        shared = np.bincount(labels * n_blocks + state.labels, minlength=n_blocks**2)
        drawn = linear_sum_assignment(shared.reshape(n_blocks, -1), maximize=True)[1]
        numbers = np.argsort(drawn)
        labels = numbers[state.labels]
        _count_cells(labels, self.cells)
        if len(self.dates):
            paths, votes = numbers[state.paths], np.zeros(self.dates.shape[1], np.int64)
            _count_dates(chain.cells, breaks, state.classes, paths, votes, self.dates)
        if self._last is None or (self._last[0] != labels).any():
            self._last = labels, regression.project(labels)
        mean, root = self._last[1].mean, spread(self._last[1], chain.equations[0], state.labels)
        self.draws.append(mean + root @ chain.rng.standard_normal(root.shape[1]))
        self.means.append(mean)
        self.variances.append(np.einsum("ij,ij->i", root, root))
        self.sizes.append(state.sizes[drawn])


@in_place
def _count_cells(labels: Ints, counts: Ints) -> None:
    for r in range(len(labels)):
        counts[r, labels[r]] += 1


@in_place
def _count_dates(
    cells: Cells, breaks: Breaks, classes: Ints, paths: Ints, votes: Ints, dates: Floats
) -> None:
    """A break's date in a draw is the median over its entities of their nearest like switch.

    It counts by the share of those entities that have one.
    """
    for b in range(len(dates)):
        group, date, before, after = breaks.table[b]
        able = found = 0
        for m in range(breaks.ends[group], breaks.ends[group + 1]):
            i = breaks.members[m]
            first, last = cells.time[cells.starts[i]], cells.time[cells.starts[i + 1] - 1]
            if not first < date <= last:
                continue
            able, path = able + 1, paths[classes[i]]
            for step in range(2 * len(votes)):
                t = date + (step + 1) // 2 * (1 if step % 2 else -1)
                switch = first < t <= last and path[t] != path[t - 1]
                if switch and (path[t - 1] == before or path[t] == after):
                    votes[t] += 1
                    found += 1
                    break
        seen = 0
        for t in range(len(votes)):
            if 2 * seen < found <= 2 * (seen + votes[t]):
                dates[b, t] += found / able
            seen += votes[t]
            votes[t] = 0
