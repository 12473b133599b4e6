"""What a model absorbs: the terms that are fitted but get no line in the table."""

from dataclasses import dataclass, replace

import numpy as np

from bigcore._util.typing import Floats, Ints


@dataclass(frozen=True, eq=False)
class Interactive:
    """Interactive fixed effects, ``loadings[i] @ factors[t]`` (Bai, 2009).

    Given ``factors``, each entity's loadings on them are absorbed. Given ``loadings`` too, so is
    each period's slope on those. Together the two span every small change of the product.
    """

    count: int | None  # as asked for; None leaves it to the data
    factors: Floats | None = None  # (T, R)
    loadings: Floats | None = None  # (N, R)
    converged: bool = True

    @property
    def name(self) -> str:
        count = self.count if self.factors is None else self.factors.shape[1]
        text = f"interactive factor{'' if count == 1 else 's'}"
        return text if count is None else f"{count} {text}"

    def at(self, entities: Ints, periods: Ints) -> "Interactive":
        return replace(
            self,
            factors=None if self.factors is None else self.factors[periods],
            loadings=None if self.loadings is None else self.loadings[entities],
        )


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
    interactive: Interactive | None = None
    # Whether absorb= named any of the effects, if only the entities or the periods.
    listed: bool = False

    def __bool__(self) -> bool:
        return self.entity or self.time or bool(self.groups)

    @property
    def two_way(self) -> bool:
        """Whether nothing but entity and time effects is absorbed."""
        return self.trend is None and not self.has_factors and not self.groups

    @property
    def has_factors(self) -> bool:
        return self.cce or self.interactive is not None

    @property
    def names(self) -> tuple[str, ...]:
        """Each part in words."""
        parts = [("entity", self.entity), ("time", self.time)]
        parts += [(name, True) for name in self.group_names]
        parts += [("entity trends", self.trend is not None), ("common factors (CCE)", self.cce)]
        parts += [(self.interactive.name, True)] if self.interactive else []
        return tuple(name for name, present in parts if present)

    def at(self, rows: Ints, entities: Ints, periods: Ints) -> "Absorbed":
        """The same for some of the rows, which lie in these entities and periods."""
        return replace(
            self,
            trend=None if self.trend is None else self.trend[periods],
            interactive=self.interactive and self.interactive.at(entities, periods),
            groups=tuple(np.unique(codes[rows], return_inverse=True)[1] for codes in self.groups),
        )
