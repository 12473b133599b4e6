"""Which row holds an entity's earlier or later period."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bigcore._util.typing import Bools, Floats, Ints
from bigcore.data import ids
from bigcore.data.calendar import Calendar
from bigcore.data.messages import show
from bigcore.data.reading import TOLERANCE
from bigcore.exceptions import PanelDataError


class Shifts:
    """Rows by entity and place in time. A row whose place is NaN neither has nor is a lag.

    ``cell`` names a row in errors. The first ``n_readers`` rows must have no ambiguous lag.
    """

    def __init__(
        self, entity: Ints, places: Floats, cell: Callable[[int], str], n_readers: int | None = None
    ) -> None:
        self.entity, self.places = entity.astype(np.int64), places
        self._cell, self._n_readers = cell, len(entity) if n_readers is None else n_readers
        self._time, self._grid = pd.factorize(places, sort=True)
        self._cells = np.where(self._time >= 0, self.entity * len(self._grid) + self._time, -1)
        self._order = np.argsort(self._cells)
        self._found: dict[int, Ints] = {0: np.arange(len(entity))}

    def source(self, k: int) -> Ints:
        """For each row, the row of its entity ``k`` steps earlier, or -1."""
        if k not in self._found:
            self._found[k] = self._search(k)
        return self._found[k]

    def _search(self, k: int) -> Ints:
        room = min(2 * TOLERANCE * abs(k), 0.25)
        earlier = pd.Index(self._grid).get_indexer(self._grid - k, "nearest", tolerance=room)
        # In the order of the cells, the search runs through memory once.
        order, nowhere = self._order, np.full(2, -3)
        time = np.append(earlier, -1)[self._time[order]]
        wanted = np.where(time >= 0, self.entity[order] * len(self._grid) + time, -2)
        cells = np.append(self._cells[order], nowhere)
        first = np.searchsorted(cells[:-2], wanted)
        source = np.empty(len(order), dtype=np.intp)
        source[order] = np.where(cells[first] == wanted, np.append(order, -1)[first], -1)
        repeated = order[cells[first + 1] == wanted]
        if len(repeated) and repeated.min() < self._n_readers:
            raise PanelDataError(
                f"{self._cell(int(source[repeated.min()]))} appears more than once, so a lag or "
                "lead cannot tell which row to read. Keep one row per entity and period."
            )
        source[repeated] = -1
        return source

    def inside(self, k: int) -> Bools:
        """Whether the period ``k`` steps earlier lies within the span of the row's entity."""
        spans = pd.Series(self.places).groupby(self.entity)
        target = self.places - k
        return np.asarray((target > spans.transform("min")) & (target < spans.transform("max")))

    def at(self, rows: Ints) -> "Shifts":
        return Shifts(self.entity[rows], self.places[rows], lambda row: self._cell(rows[row]))


@dataclass(frozen=True, eq=False)
class Timeline:
    """The entity and period of some input rows, dropped or not. -1 for a row that lacks either.

    A model's has the rows of its subset, and then the other rows that their lags read.
    """

    rows: Ints  # positions in the input
    entities: pd.Index
    entity: Ints
    calendar: Calendar
    time: Ints
    reach: tuple[int, ...] = ()  # how many steps back the model's terms read

    @classmethod
    def of(cls, units: list[ids.IdColumn], dates: list[ids.IdColumn]) -> "Timeline":
        known = np.all([column.codes >= 0 for column in units + dates], axis=0)
        rows = np.flatnonzero(known)
        if not len(rows):
            raise PanelDataError(
                f"No row has both an entity in {show(ids.id_name(units))} and a period in "
                f"{show(ids.id_name(dates))}. Fill in the ids."
            )
        entity, time = np.full((2, len(known)), -1)
        entity[rows], entities = ids.encode([c.at(rows) for c in units], ids.entity_order)
        time[rows], calendar = Calendar.read([c.at(rows) for c in dates])
        return cls(np.arange(len(known)), entities, entity, calendar, time)

    @property
    def places(self) -> Floats:
        return np.append(self.calendar.places, np.nan)[self.time]

    @property
    def has_repeats(self) -> bool:
        cells = self.entity * len(self.calendar.labels) + self.time
        return bool(pd.Index(cells[self.time >= 0]).has_duplicates)

    def shifts(self, n_readers: int | None = None) -> Shifts:
        return Shifts(self.entity, self.places, self.cell, n_readers)

    def neighbours(self) -> tuple[Ints, Ints]:
        """Each pair of successive rows of an entity, however far apart."""
        order = np.lexsort((self.time, self.entity))
        order = order[self.time[order] >= 0]
        same = (np.diff(self.entity[order]) == 0) & (np.diff(self.time[order]) > 0)
        return order[:-1][same], order[1:][same]

    def cell(self, row: int) -> str:
        names = ", ".join(map(str, [*self.entities.names, *self.calendar.labels.names]))
        labels = self.entities[self.entity[row]], self.calendar.labels[self.time[row]]
        return f"({names}) = {show(labels)}"

    def around(self, rows: Ints) -> "Timeline":
        """These of its rows, and then the others that their terms read."""
        order = np.append(rows, np.setdiff1d(np.arange(len(self.rows)), rows, assume_unique=True))
        shifts = self._at(order).shifts(len(rows))
        read = np.unique([shifts.source(k)[: len(rows)] for k in self.reach])
        return self._at(np.append(rows, order[read[read >= len(rows)]]))

    def _at(self, rows: Ints) -> "Timeline":
        return replace(self, rows=self.rows[rows], entity=self.entity[rows], time=self.time[rows])

    def without_unused_labels(self) -> "Timeline":
        """On the same axis. Every row must have its ids."""
        entities, entity = np.unique(self.entity, return_inverse=True)
        kept, time = np.unique(self.time, return_inverse=True)
        calendar = self.calendar.at(kept)
        return Timeline(self.rows, self.entities[entities], entity, calendar, time, self.reach)

    def extend(
        self, units: list[ids.IdColumn], dates: list[ids.IdColumn]
    ) -> tuple[Shifts, Ints, Ints]:
        """New rows, followed by the stored rows of their entities that they do not replace.

        Returns the shifts of that stack, the stored row that each new row replaces (or -1), and
        the stored rows that follow.
        """
        entity, time = ids.find(self.entities, units), ids.find(self.calendar.labels, dates)
        width, dated = len(self.calendar.labels), np.flatnonzero(self.time >= 0)
        stored = self.entity[dated] * width + self.time[dated]
        cells = np.where((entity >= 0) & (time >= 0), entity * width + time, -1)
        distinct, first = np.unique(stored, return_index=True)
        replaced = np.append(dated[first], -1)[pd.Index(distinct).get_indexer(cells)]
        past = dated[np.isin(self.entity[dated], entity) & ~np.isin(stored, cells)]
        places = np.where(entity == -2, np.nan, self.calendar.place(dates))
        unseen = len(self.entities) + ids.combined_codes([column.codes + 1 for column in units])
        entity = np.where(entity >= 0, entity, unseen)

        def cell(row: int) -> str:
            if row >= len(entity):
                return self.cell(past[row - len(entity)])
            return ids.cell(units + dates, row)

        stack = np.append(entity, self.entity[past]), np.append(places, self.places[past])
        return Shifts(*stack, cell, len(entity)), replaced, past
