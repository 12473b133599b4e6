"""A checked panel: the arrays, and the labels that tie them to the user's frame."""

import re
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from bigcore._util.notes import Note
from bigcore._util.typing import Floats, Ints
from bigcore.core.sample import Sample
from bigcore.data import frames, ids
from bigcore.data.calendar import Calendar
from bigcore.data.messages import count, show
from bigcore.data.timeline import Timeline
from bigcore.exceptions import PanelDataError


@dataclass(frozen=True, eq=False)
class Source:
    """What a panel keeps of its input, for looking up columns and for coding new rows."""

    frame: pd.DataFrame  # a snapshot of every input row
    sample: Ints  # positions of the rows that ``subset`` chose
    columns: tuple[Hashable, ...]  # those that the regressors are made from
    variables: dict[str, Any] = field(default_factory=dict)  # the caller's objects in the formula
    unsaved: tuple[str, ...] = ()  # the caller's objects that a saved file could not hold
    id_levels: bool = False  # whether the entity and time came from the index by position
    timeline: Timeline | None = None  # if the formula has lags
    trimmed: bool = False  # whether it was saved without what the fit did not use
    cache: dict[str, Any] = field(default_factory=dict, init=False)


@dataclass(frozen=True, eq=False, repr=False)
class Panel:
    """The rows that a model uses, in the input's order."""

    arrays: Sample
    endog_name: str
    terms: tuple[str, ...]  # the columns of arrays.x
    common_terms: tuple[str, ...]  # the columns of arrays.z
    entities: pd.Index  # labels by code
    periods: pd.Index  # labels by code, in time order
    entity_name: str
    time_name: str
    rows: Ints  # the positions in the input of the rows used
    n_dropped: int  # for any cause, not counting rows outside ``subset``
    notes: tuple[Note, ...]
    formula: str | None
    common: str | None
    source: Source
    weights_name: str | None = None
    n_zero_weight: int = 0  # of the rows dropped
    n_lost_to_lags: int = 0  # of the rows dropped: those that lack only another period
    group_levels: tuple[pd.Index, ...] = ()  # labels by code, for each of arrays.absorbed.groups
    lagged_outcomes: tuple[str, ...] = ()  # exogenous terms made from the response's past

    def __repr__(self) -> str:
        shape = f"{len(self.entities)} {self.entity_name} x {len(self.periods)} {self.time_name}"
        return f"<Panel of {self.endog_name}: {shape}, {self.arrays.nobs} rows>"

    @cached_property
    def index(self) -> pd.Index:
        """The input's index at the rows used."""
        return self.source.frame.index[self.rows]

    @cached_property
    def calendar(self) -> Calendar:
        """The periods used, on the axis that the lags and trends were fitted on."""
        timeline, trend = self.source.timeline, self.arrays.absorbed.trend
        if timeline is None:
            calendar = Calendar.of(self.periods)
        else:
            whole = timeline.calendar
            calendar = whole.at(ids.find(whole.labels, ids.levels_of(self.periods)))
        places = calendar.places - calendar.places[0] if trend is None else trend
        return replace(calendar, labels=self.periods, places=places)

    @property
    def period_places(self) -> Floats:
        """Each period's place in time, in steps from the first."""
        return self.calendar.places

    @property
    def term_groups(self) -> tuple[int, ...]:
        """A code for each varying term. The columns that one term of a formula makes share one."""
        names = [re.sub(r"\[[^\[\]]*\](?=:|$)", "", t) if self.formula else t for t in self.terms]
        return tuple(list(dict.fromkeys(names)).index(name) for name in names)

    @property
    def n_input(self) -> int:
        return len(self.source.frame)

    def id_values(self) -> list[pd.Series]:
        """The entity columns and then the time columns, at the rows used."""
        sides = ((self.entities, self.arrays.entity), (self.periods, self.arrays.time))
        return [frames.level(s, j).iloc[codes] for s, codes in sides for j in range(s.nlevels)]

    def column(self, name: Hashable) -> pd.Series:
        """An input column or index level at the rows used."""
        frame = self.source.frame
        if name not in frames.names_of(frame):
            for values in self.id_values():
                if values.name == name:
                    return values.set_axis(self.index)
        values = frames.lookup(frame, name, "in the frame that the model was built from")
        return values.iloc[self.rows].set_axis(self.index)

    def align(self, values: Any, what: str) -> pd.Series:
        """One value per row used, none of them missing.

        A name is a column's, and a Series is matched by its index. Anything else holds one value
        per input row, per row of the subset, or per row used. ``what`` names the values in errors.
        """
        if not types.is_list_like(frames.to_pandas(values)):
            values, what = self.column(values), f"The column {show(values)} in {what}="
        series = frames.as_series(values, what)
        labelled = isinstance(values, pd.Series | pd.DataFrame)
        positions = self._match(series.index, what) if labelled else self._count(len(series), what)
        found = frames.plain(series.iloc[positions]).set_axis(self.index)
        gaps = np.flatnonzero(found.isna())
        if len(gaps):
            raise PanelDataError(
                f"{what} is missing in {count(len(gaps), 'row')} that the model uses, first at "
                f"{self._cell(gaps[0])}. Fill in the gaps, or drop those rows from the data."
            )
        return found

    def known_partition(self, blocks: Any) -> Ints:
        """Block codes from 0 by falling size. Ties go to the block with the earliest cell.

        ``blocks`` is a column name, one label per row, or an entity x time frame.
        """
        what = "blocks"
        shape = (len(self.entities), len(self.periods))
        blocks = frames.to_pandas(blocks)
        if isinstance(blocks, list) and blocks and isinstance(blocks[0], list | np.ndarray):
            blocks = np.array(blocks, dtype=object)
        if not types.is_list_like(blocks):
            blocks, what = self.column(blocks), f"The block column {show(blocks)}"
        elif isinstance(blocks, pd.DataFrame) and (blocks.shape[1] > 1 or blocks.shape == shape):
            blocks = self._from_map(blocks)
        elif isinstance(blocks, np.ndarray) and blocks.shape == shape and shape[1] > 1:
            blocks = blocks[self.arrays.entity, self.arrays.time]
        codes = pd.factorize(self.align(blocks, what))[0]
        sizes = np.bincount(codes)
        first = np.full(len(sizes), np.iinfo(np.int64).max)
        np.minimum.at(first, codes, self.arrays.entity * shape[1] + self.arrays.time)
        return np.argsort(np.lexsort((first, -sizes)))[codes]

    def _cell(self, row: int) -> str:
        labels = self.entities[self.arrays.entity[row]], self.periods[self.arrays.time[row]]
        return f"({self.entity_name}, {self.time_name}) = {show(labels)}"

    def _count(self, length: int, what: str) -> Ints:
        if length == self.n_input:
            return self.rows
        if length == len(self.source.sample):
            return np.searchsorted(self.source.sample, self.rows)
        if length == len(self.rows):
            return np.arange(length)
        used = f" ({len(self.rows):,} of them used)" if len(self.rows) < self.n_input else ""
        raise PanelDataError(
            f"{what} has {count(length, 'value')}, but the data have "
            f"{count(self.n_input, 'row')}{used}. Give one value per row."
        )

    def _match(self, given: pd.Index, what: str) -> Ints:
        whole = self.source.frame.index
        if any(map(given.equals, (whole, self.index, whole[self.source.sample]))):
            return self._count(len(given), what)
        if given.equals(pd.RangeIndex(len(given))) and given.name is None:
            by_label = whole.is_unique and whole.dtype.kind in "iu"
            if not by_label:
                return self._count(len(given), what)
        return frames.match_rows(given, self.index, what)

    def _from_map(self, table: pd.DataFrame) -> Any:
        """The entries of an entity x time frame at the rows used."""
        places = []
        for labels, axis, side in (
            (self.entities, table.index, "row"),
            (self.periods, table.columns, "column"),
        ):
            codes = np.full(len(axis), -1)
            if axis.nlevels == labels.nlevels:
                codes = ids.find(labels, ids.levels_of(axis))
            times = np.bincount(codes[codes >= 0], minlength=len(labels))
            if (times != 1).any():
                odd = int(np.argmax(times != 1))
                raise PanelDataError(
                    f"The blocks frame has {count(times[odd], side)} for {show(labels[odd])}. "
                    f"It needs one row for each {self.entity_name} and one column for each "
                    f"{self.time_name}, labelled as in the data."
                )
            place = np.empty(len(labels), dtype=np.intp)
            place[codes[codes >= 0]] = np.flatnonzero(codes >= 0)
            places.append(place)
        return table.to_numpy()[places[0][self.arrays.entity], places[1][self.arrays.time]]
