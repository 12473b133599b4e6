"""Lags that the user made: which columns they are, and whether they went by row in error."""

from collections.abc import Hashable, Iterable, Sequence

import numpy as np
import pandas as pd

from bigcore._util.notes import Note
from bigcore._util.typing import Bools, Floats, Ints
from bigcore.core.sample import Sample
from bigcore.data import frames, ids
from bigcore.data.messages import caution, count, show
from bigcore.data.rows import Candidates
from bigcore.data.timeline import Timeline
from bigcore.exceptions import PanelDataError

# A column is recognized from about this many rows, and from no fewer than this many matches.
_PROBE, _FEWEST = 2_000, 10


def misplaced_notes(
    cause: str, candidates: Candidates, in_order: bool = False, among: Bools | None = None
) -> list[Note]:
    """A warning if, ``among`` these rows, an entity's previous row is not its previous period."""
    try:
        timeline = Timeline.of(candidates.entity, candidates.time)
        by_period = timeline.shifts().source(1)
    except PanelDataError:  # faulty ids get their own error, if their rows are used
        return []
    order = np.argsort(timeline.time) if in_order else np.arange(len(by_period))
    previous = _previous(timeline.entity, order)
    wrong = (previous >= 0) & (previous != by_period) & (timeline.time >= 0)
    wrong = wrong if among is None else wrong & among
    if not wrong.any():
        return []
    first = int(wrong.argmax())
    served = timeline.calendar.labels[timeline.time[previous[first]]]
    return [
        caution(
            f"{cause}, and in {count(int(wrong.sum()), 'row')} the entity's previous row is not "
            f"its previous period: {show(served)} serves as the lag at {timeline.cell(first)}. "
            "In a formula, lag(x), lead(x) and diff(x) go by period."
        )
    ]


def shifted_column_notes(
    frame: pd.DataFrame, sample: Ints, names: Iterable[Hashable], candidates: Candidates
) -> list[Note]:
    """The same warning for one of these columns that holds another's previous row."""
    entity = ids.combined_codes([column.codes + 1 for column in candidates.entity])
    probe = _some_entities(entity)
    previous = _previous(entity[probe], np.arange(len(probe)))
    now, before = probe[previous >= 0], probe[previous[previous >= 0]]
    numeric = [j for j, dtype in enumerate(frame.dtypes) if dtype.kind in "iuf"][:_PROBE]
    table = frame.iloc[sample[np.append(now, before)]].iloc[:, numeric]
    present, past = np.split(table.to_numpy(np.float64, na_value=np.nan), 2)
    labels = list(table.columns)
    for name in (name for name in names if name in labels):
        own = present[:, labels.index(name)]
        # A few rows rule out nearly every column.
        few = np.flatnonzero(np.isfinite(own))[:_FEWEST]
        alike = np.isclose(past[few], own[few, None], rtol=1e-6) | np.isnan(past[few])
        for j in np.flatnonzero(alike.all(axis=0)):
            original = labels[j]
            if original != name and _is_copy(own, past[:, j], present[:, j]):
                cause = f"{show(name)} is {show(original)} shifted by one row"
                values, source = (_numbers(frame, column, sample) for column in (name, original))
                copied = values == source[_previous(entity, np.arange(len(entity)))]
                # A true lag is missing after a gap.
                if notes := misplaced_notes(cause, candidates, among=copied):
                    return notes
    return []


def lagged_outcomes(sample: Sample, names: Sequence[str]) -> list[str]:
    """The exogenous terms that equal the response of the period before."""
    probe = _some_entities(sample.entity)
    previous = _previous(sample.entity[probe], np.argsort(sample.time[probe]))
    now, before = probe[previous >= 0], probe[previous[previous >= 0]]
    adjacent = sample.time[now] == sample.time[before] + 1
    now, before = now[adjacent], before[adjacent]
    columns = np.hstack([sample.x[now], sample.z[now]]).T
    skipped = np.zeros(len(names)) if sample.instruments is None else sample.instruments.endogenous
    return [
        name
        for name, values, endogenous in zip(names, columns, skipped, strict=True)
        if not endogenous and _is_copy(values, sample.y[before], sample.y[now])
    ]


def _numbers(frame: pd.DataFrame, name: Hashable, sample: Ints) -> Floats:
    return frames.lookup(frame, name, "formula").to_numpy(np.float64, na_value=np.nan)[sample]


def _some_entities(entity: Ints) -> Ints:
    """The rows of the first few entities."""
    last = np.searchsorted(np.cumsum(np.bincount(entity)), _PROBE)
    return np.flatnonzero(entity <= last)[: 10 * _PROBE]


def _previous(entity: Ints, order: Ints) -> Ints:
    """The row before each among those of its entity, taken in this order, or -1."""
    order = order[np.argsort(entity[order], kind="stable")]
    previous = np.full(len(entity), -1)
    previous[order[1:]] = np.where(entity[order[1:]] == entity[order[:-1]], order[:-1], -1)
    return previous


def _is_copy(values: Floats, past: Floats, present: Floats) -> bool:
    """Whether ``values`` follows ``past`` throughout, in enough rows where ``present`` differs."""
    known = np.isfinite(values) & np.isfinite(past)
    same = np.isclose(values[known], past[known], rtol=1e-6, atol=0)
    return bool(same.all() and (past[known] != present[known]).sum() >= _FEWEST)
