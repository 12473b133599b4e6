"""The numbers of a panel, with no labels: all that the estimator and its workers see."""

from dataclasses import dataclass

from bigcore._typing import Floats, Ints


@dataclass(frozen=True)
class PanelArrays:
    """One row per observation used, in the input's order. Every value is finite.

    Entities and periods are coded from 0 in sorted order, and each code occurs. An
    (entity, period) pair occurs at most once. ``[x, z]`` has full column rank after the effects.
    """

    y: Floats  # (n,)
    x: Floats  # (n, P): terms whose coefficients vary by block
    z: Floats  # (n, Q): terms with one coefficient for all cells; Q may be 0
    entity: Ints  # (n,)
    time: Ints  # (n,)
    n_entities: int
    n_periods: int
    entity_effects: bool = False
    time_effects: bool = False

    @property
    def nobs(self) -> int:
        return len(self.y)
