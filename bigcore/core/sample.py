"""The numbers of a panel, with no labels: all that the estimator and its workers see."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bigcore._util.typing import Bools, Floats, Ints
from bigcore.core.absorbed import Absorbed
from bigcore.core.rounding import Rounding


@dataclass(frozen=True, eq=False)
class Instruments:
    """Which terms are endogenous, and the instruments that are not terms themselves."""

    endogenous: Bools  # (P + Q,): the columns of [x, z]
    excluded: Floats  # (n, M)
    names: tuple[str, ...]  # (M,)


@dataclass(frozen=True, eq=False)
class Variable:
    """What a rule may split on."""

    name: str
    values: Floats  # (n,): numbers, or places among the categories
    categories: tuple[Hashable, ...] | None = None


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
    rounding: Rounding = field(default_factory=Rounding)  # of any of `tables`
    variables: tuple[Variable, ...] = ()  # those of ``by=``

    @property
    def nobs(self) -> int:
        return len(self.y)

    @property
    def row_weights(self) -> Floats:
        """Ones, if there are no weights."""
        return np.ones(self.nobs) if self.weights is None else self.weights

    @property
    def tables(self) -> list[Floats]:
        """y, x, z and any excluded instruments."""
        excluded = [] if self.instruments is None else [self.instruments.excluded]
        return [self.y, self.x, self.z, *excluded]

    def with_errors(self, errors: Iterable[Floats | None]) -> "Sample":
        """The same, with these rounding errors in its `tables`."""
        return replace(self, rounding=Rounding.given(zip(self.tables, errors, strict=False)))

    def absorbing(self, **changes: Any) -> "Sample":
        """The same, with these fields of `Absorbed` changed."""
        return replace(self, absorbed=replace(self.absorbed, **changes))

    def keeping(self, kept: Bools) -> "Sample":
        """With only these columns of [x, z]."""
        varying, common = np.split(kept, [self.x.shape[1]])
        y, x, z, *excluded = map(self.rounding.of, self.tables)
        instruments = self.instruments
        if instruments is not None:
            instruments = replace(instruments, endogenous=instruments.endogenous[kept])
        terms = self.x.compress(varying, axis=1), self.z.compress(common, axis=1)
        fewer = replace(self, x=terms[0], z=terms[1], instruments=instruments)
        return fewer.with_errors([y, x[:, varying], z[:, common], *excluded])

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
            variables=tuple(replace(one, values=one.values[rows]) for one in self.variables),
        ).with_errors(self.rounding.of(table)[rows] for table in self.tables if self.rounding)
