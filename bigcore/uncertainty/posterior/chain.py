"""One Markov chain over the labels, the coefficients and the law."""

import numpy as np

from bigcore._util.typing import Floats, Ints
from bigcore.latent.law import Law
from bigcore.latent.rows import Rows
from bigcore.uncertainty.posterior import moves
from bigcore.uncertainty.posterior.equation import Equation, Solved
from bigcore.uncertainty.posterior.laws import redraw_law
from bigcore.uncertainty.posterior.prior import Labels, Prior, redraw_moves

_STEPS = (-1, 1, -1, 1, -2, 2, -3, 3)


class Sampler:
    """The law's values are drawn every ``stride`` sweeps, or never.

    ``offset`` is what the regressors add to the price of each row in each block.
    """

    def __init__(
        self,
        rows: Rows,
        law: Law,
        offset: Floats,
        prior: Prior,
        state: Labels,
        rng: np.random.Generator,
        stride: int | None,
    ) -> None:
        self.prior, self.state, self.rng = prior, state.copy(), rng
        self.equation = Equation(rows, law, len(state.sizes))
        self._fitted, self._offset, self._stride, self._sweeps = law, offset, stride, 0
        row = np.full((rows.n_entities, rows.n_periods), -1, np.int32)
        row[rows.entity, rows.time] = np.arange(rows.nobs)
        self.cells = moves.Cells(rows.starts, rows.time, row)
        self._work = moves.workspace(state, prior, self.equation.pull.shape[1])
        self._draw_coefficients()

    def sweep(self, heat: float = 1.0) -> None:
        """A ``heat`` below 1 weakens the data's hold on the labels, to scatter a start."""
        self._sweeps += 1
        equation, rng = self.equation, self.rng
        if self.prior.markov:
            self.prior = redraw_moves(self.prior, self.state, rng)
        ar = np.concatenate([equation.through.ar, np.zeros((2, 3))])
        losses = moves.Losses(equation.errors, self._offset, ar, equation.pull, equation.curvature)
        moves.relabel(
            moves.Chain(self.cells, losses, self.prior, self.state, self._work), heat, rng
        )
        if self._stride and self._sweeps % self._stride == 0:
            equation.set_law(redraw_law(equation, self._fitted, self.state.labels, rng))
        self._draw_coefficients()

    def _draw_coefficients(self) -> None:
        solved = self.equation.solve(self.state.labels)
        if self.prior.reroute and (self.equation.n_effects or self._sweeps % 3 == 0):
            solved = self._shift_break(solved)
        self.equation.draw(solved, self.rng)

    def _shift_break(self, solved: Solved) -> Solved:
        """A Metropolis step on a date, for one class or all that share it.

        Every coefficient is integrated out here, as period effects would hold a date in place.
        """
        state, rng, rows = self.state, self.rng, self.equation.rows
        trial = _shifted(state, rng)
        if trial is None:
            return solved
        labels = trial[state.classes[rows.entity], rows.time]
        sizes = np.bincount(labels, minlength=len(state.sizes))
        if sizes.min() < self.prior.least:
            return solved
        other, at = self.equation.solve(labels), np.arange(rows.nobs)
        gain = other.log_marginal - solved.log_marginal
        gain += (self._offset[at, state.labels] - self._offset[at, labels]).sum()
        if self.prior.markov:
            for sign, table in ((1, state.paths), (-1, trial)):
                gain += sign * self.prior.moves[table[:, :-1], table[:, 1:]].sum()
        if rng.standard_exponential() < -gain:
            return solved
        self.state = state._replace(paths=trial, labels=labels, sizes=sizes)
        return other


def _shifted(state: Labels, rng: np.random.Generator) -> Ints | None:
    """The paths with a break at another date. Each proposal is as likely as its reverse."""
    paths, used = state.paths, state.members > 0
    breaks = (paths[:, 1:] != paths[:, :-1]) & used[:, None]
    which, before = np.nonzero(breaks)
    if not len(which):
        return None
    pick, way, kind = rng.random(3)
    at, joint, trial = int(pick * len(which)), kind < 0.5, paths.copy()
    old = before[at]
    if joint and used.sum() == 1 and len(which) == len(state.sizes) - 1:
        # Among common breaks a weak one may lie anywhere, even beyond a strong one.
        path, new = paths[which[0]], int(way * breaks.shape[1])
        if breaks[which[0], new]:
            return None
        blocks = np.append(path[before], path[-1])
        before[at] = new
        trial[which[0]] = blocks[np.searchsorted(np.sort(before), np.arange(len(path)))]
        return trial
    new = old + _STEPS[int(way * len(_STEPS))]
    if not 0 <= new < breaks.shape[1]:
        return None
    movers = which[before == old] if joint else which[at : at + 1]
    low, high = min(old, new), max(old, new)
    # Passing or meeting another break would make the step irreversible.
    if (breaks if joint else breaks[movers])[:, low : high + 1].sum() > len(movers):
        return None
    trial[movers, low + 1 : high + 1] = paths[movers, old + (new < old), None]
    return trial
