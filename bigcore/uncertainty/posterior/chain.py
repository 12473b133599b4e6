"""One Markov chain over the labels, the coefficients and the laws."""

from collections.abc import Sequence

import numpy as np

from bigcore._util.typing import Ints
from bigcore.latent.law import Law
from bigcore.latent.rows import Rows
from bigcore.uncertainty.posterior import moves
from bigcore.uncertainty.posterior.equation import Equation, Solved
from bigcore.uncertainty.posterior.laws import redraw_law
from bigcore.uncertainty.posterior.prior import Labels, Prior, redraw_moves

_STEPS = (-1, 1, -1, 1, -2, 2, -3, 3)


class Sampler:
    """``laws`` has y's equation first. Their values are drawn every ``stride`` sweeps, or never."""

    def __init__(
        self,
        laws: Sequence[tuple[Rows, Law]],
        prior: Prior,
        state: Labels,
        rng: np.random.Generator,
        stride: int | None,
    ) -> None:
        self.prior, self.state, self.rng = prior, state.copy(), rng
        self.equations = [Equation(rows, law, len(state.sizes)) for rows, law in laws]
        self._fitted = [law for _, law in laws]
        self._stride, self._sweeps = stride, 0
        rows = laws[0][0]
        row = np.full((rows.n_entities, rows.n_periods), -1, np.int32)
        row[rows.entity, rows.time] = np.arange(rows.nobs)
        self.cells = moves.Cells(rows.starts, rows.time, row)
        size = (len(laws), rows.nobs)
        self._stacked = moves.StackedErrors(
            np.zeros((*size, len(state.sizes))),
            np.zeros((len(laws), rows.nobs + 2, 3)),
            np.zeros((*size, max(equation.pull.shape[1] for equation in self.equations))),
            np.zeros(size),
        )
        self._work = moves.workspace(self._stacked, state, prior)
        self._show_laws()
        self._draw_coefficients()

    def sweep(self, heat: float = 1.0) -> None:
        """A ``heat`` below 1 weakens the data's hold on the labels, to scatter a start."""
        self._sweeps += 1
        if self.prior.markov:
            self.prior = redraw_moves(self.prior, self.state, self.rng)
        moves.relabel(self.cells, self._stacked, self.prior, self.state, self._work, heat, self.rng)
        if self._stride and self._sweeps % self._stride == 0:
            for equation, fitted in zip(self.equations, self._fitted, strict=True):
                equation.set_law(redraw_law(equation, fitted, self.state.labels, self.rng))
            self._show_laws()
        self._draw_coefficients()

    def _draw_coefficients(self) -> None:
        solved = [equation.solve(self.state.labels) for equation in self.equations]
        shared = any(equation.n_effects for equation in self.equations)
        if self.prior.reroute and (shared or self._sweeps % 3 == 0):
            solved = self._shift_break(solved)
        for e, equation in enumerate(self.equations):
            equation.draw(solved[e], self.rng)
            self._stacked.errors[e] = equation.errors

    def _shift_break(self, solved: list[Solved]) -> list[Solved]:
        """A Metropolis step on a date, for one class or all that share it.

        Every coefficient is integrated out here, as period effects would hold a date in place.
        """
        state, rng, rows = self.state, self.rng, self.equations[0].rows
        trial = _shifted(state, rng)
        if trial is None:
            return solved
        labels = trial[state.classes[rows.entity], rows.time]
        sizes = np.bincount(labels, minlength=len(state.sizes))
        if sizes.min() < self.prior.least:
            return solved
        others = [equation.solve(labels) for equation in self.equations]
        gain = sum(b.log_marginal - a.log_marginal for a, b in zip(solved, others, strict=True))
        if self.prior.markov:
            for sign, table in ((1, state.paths), (-1, trial)):
                gain += sign * self.prior.moves[table[:, :-1], table[:, 1:]].sum()
        if rng.standard_exponential() < -gain:
            return solved
        self.state = state._replace(paths=trial, labels=labels, sizes=sizes)
        return others

    def _show_laws(self) -> None:
        for e, equation in enumerate(self.equations):
            self._stacked.ar[e, :-2] = equation.through.ar
            self._stacked.pull[e, :, : equation.pull.shape[1]] = equation.pull
            self._stacked.curvature[e] = equation.curvature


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
