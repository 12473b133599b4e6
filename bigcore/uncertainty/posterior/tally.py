"""What is kept of a chain's draws, with the blocks numbered as in the fit."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from bigcore._util.compile import in_place
from bigcore._util.typing import Bools, Floats, Ints
from bigcore.uncertainty.posterior.chain import Sampler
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
    # Where blocks differ only in a level that entity effects absorb, an entity that never switches
    # fits every block alike. It is then counted in this one, by row.
    resting: Ints | None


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

    def add(self, chain: Sampler) -> None:
        (_, breaks, regression, _), state = self._reference, chain.state
        numbers, labels = match(self._reference, state.labels, chain.cells.starts)
        self.cells[np.arange(len(labels)), labels] += 1
        if len(self.dates):
            paths, votes = numbers[state.paths], np.zeros(self.dates.shape[1], np.int64)
            _count_dates(chain.cells, breaks, state.classes, paths, votes, self.dates)
        if self._last is None or (self._last[0] != labels).any():
            self._last = labels, regression.project(labels)
        mean, root = self._last[1].mean, spread(self._last[1], chain.equation, state.labels)
        self.draws.append(mean + root @ chain.rng.standard_normal(root.shape[1]))
        self.means.append(mean)
        self.variances.append(np.einsum("ij,ij->i", root, root))
        self.sizes.append(np.bincount(labels, minlength=len(numbers)))


def match(reference: Reference, drawn: Ints, starts: Ints) -> tuple[Ints, Ints]:
    """The numbers that keep the most cells in the fit's blocks, and the labels under them."""
    n_blocks, resting = int(reference.labels.max()) + 1, reference.resting
    counted = None if resting is None else switching(drawn, starts)
    shared = np.bincount(drawn * n_blocks + reference.labels, counted, n_blocks**2)
    numbers = linear_sum_assignment(shared.reshape(n_blocks, -1), maximize=True)[1]
    if resting is None or counted is None:
        return numbers, numbers[drawn]
    return numbers, np.where(counted, numbers[drawn], resting)


def switching(labels: Ints, starts: Ints) -> Bools:
    """Whether each row's entity is in more than one block."""
    varies = np.maximum.reduceat(labels, starts[:-1]) > np.minimum.reduceat(labels, starts[:-1])
    return np.repeat(varies, np.diff(starts))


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
