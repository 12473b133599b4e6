"""What a model absorbs: the terms that are fitted but get no line in the table."""

from dataclasses import dataclass, replace

import numpy as np

from bigcore._util.typing import Floats, Ints


@dataclass(frozen=True, eq=False)
class Absorbed:
    """Fixed effects, entity trends and common factors. False when there are none.

    Trends and factors come with a level per entity, so either one implies ``entity``.
    """

    entity: bool = False
    time: bool = False
    # (T,): where each period lies on the time axis, if each entity has a linear trend.
    trend: Floats | None = None
    # A loading per entity on the cross-section means of the data (Pesaran, 2006).
    cce: bool = False
    # Further fixed effects: each row's level, coded from 0 with every code in use.
    groups: tuple[Ints, ...] = ()
    group_names: tuple[str, ...] = ()

    def __bool__(self) -> bool:
        return self.entity or self.time or bool(self.groups)

    @property
    def two_way(self) -> bool:
        """Whether nothing but entity and time effects is absorbed."""
        return self.trend is None and not self.cce and not self.groups

    @property
    def names(self) -> tuple[str, ...]:
        """Each part in words."""
        parts = [("entity", self.entity), ("time", self.time)]
        parts += [(name, True) for name in self.group_names]
        parts += [("entity trends", self.trend is not None), ("common factors (CCE)", self.cce)]
        return tuple(name for name, present in parts if present)

    def at(self, rows: Ints, periods: Ints) -> "Absorbed":
        """The same for some of the rows, which lie in these periods."""
        return replace(
            self,
            trend=None if self.trend is None else self.trend[periods],
            groups=tuple(np.unique(codes[rows], return_inverse=True)[1] for codes in self.groups),
        )
