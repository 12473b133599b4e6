"""The numbers of a panel, with no labels: all that the estimator and its workers see."""

from dataclasses import dataclass, field, replace

import numpy as np

from bigcore._util.typing import Bools, Floats, Ints
from bigcore.core.absorbed import Absorbed


@dataclass(frozen=True, eq=False)
class Instruments:
    """Which terms are endogenous, and the instruments that are not terms themselves."""

    endogenous: Bools  # (P + Q,): the columns of [x, z]
    excluded: Floats  # (n, M)
    names: tuple[str, ...]  # (M,)


@dataclass(frozen=True, eq=False)
class Sample:
    """One row per observation used, in the input's order. Every value is finite.

    Entities and periods are coded from 0 in sorted order, and each code occurs. An
    (entity, period) pair occurs at most once. ``[x, z]`` has full column rank after the effects.
    """

    y: Floats  # (n,)
    x: Floats  # (n, P): terms whose coefficients vary by block; P may be 0 under effects
    z: Floats  # (n, Q): terms with one coefficient for all cells; Q may be 0
    entity: Ints  # (n,)
    time: Ints  # (n,)
    n_entities: int
    n_periods: int
    absorbed: Absorbed = field(default_factory=Absorbed)
    weights: Floats | None = None  # (n,), positive
    instruments: Instruments | None = None

    @property
    def nobs(self) -> int:
        return len(self.y)

    def at(self, rows: Ints) -> "Sample":
        """These rows, coded afresh. Their terms may have lost full rank."""
        entities, entity = np.unique(self.entity[rows], return_inverse=True)
        periods, time = np.unique(self.time[rows], return_inverse=True)
        instruments = self.instruments
        if instruments is not None:
            instruments = replace(instruments, excluded=instruments.excluded[rows])
        return Sample(
            y=self.y[rows],
            x=self.x[rows],
            z=self.z[rows],
            entity=entity,
            time=time,
            n_entities=len(entities),
            n_periods=len(periods),
            absorbed=self.absorbed.at(rows, entities, periods),
            weights=None if self.weights is None else self.weights[rows],
            instruments=instruments,
        )
