"""Lags that the user made: which columns they are, and whether they went by row in error."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass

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


@dataclass(frozen=True)
class _Recipe:
    """How pandas makes one column from another: ``shift(k)`` or ``diff(k)``."""

    k: int
    differenced: bool
    words: str

    def make(self, present: Floats, past: Floats) -> Floats:
        return present - past if self.differenced else past

    def at_rest(self, present: Floats) -> Floats:
        """What it makes where nothing moves. Such rows tell nothing of how a column was made."""
        return self.make(present, present)


_RECIPES = (
    _Recipe(1, False, "shifted by one row"),
    _Recipe(1, True, "differenced by row"),
    _Recipe(2, False, "shifted by two rows"),
    _Recipe(-1, False, "taken from the next row"),
)
_ADVICE = "In a formula, lag(x), lead(x) and diff(x) go by entity and period."


def misplaced_notes(
    cause: str,
    candidates: Candidates,
    in_order: bool = False,
    among: Bools | None = None,
    k: int = 1,
) -> list[Note]:
    """A warning if, ``among`` these rows, going ``k`` rows back is not going ``k`` periods back."""
    try:
        timeline = Timeline.of(candidates.entity, candidates.time)
        by_period = timeline.shifts().source(k)
    except PanelDataError:  # faulty ids get their own error, if their rows are used
        return []
    order = np.argsort(timeline.time) if in_order else np.arange(len(by_period))
    previous = _previous(timeline.entity, order, k)
    wrong = (previous >= 0) & (previous != by_period) & (timeline.time >= 0)
    wrong = wrong if among is None else wrong & among
    if not wrong.any():
        return []
    first = int(wrong.argmax())
    served = timeline.calendar.labels[timeline.time[previous[first]]]
    return [
        caution(
            f"{cause}, and in {count(int(wrong.sum()), 'row')} the entity's rows do not follow "
            f"its periods: {show(served)} serves as the {'lag' if k > 0 else 'lead'} at "
            f"{timeline.cell(first)}. {_ADVICE}"
        )
    ]


def shifted_column_notes(
    frame: pd.DataFrame, sample: Ints, names: Iterable[Hashable], candidates: Candidates
) -> list[Note]:
    """A warning for one of these columns that was made from another's rows, to wrong effect."""
    entity = ids.combined_codes([column.codes + 1 for column in candidates.entity])
    wanted = list(names)
    # With groupby(entity), and then without it.
    for group in (entity, np.zeros_like(entity)):
        for recipe, name, original in _suspects(frame, sample, wanted, group):
            values, source = (_numbers(frame, column, sample) for column in (name, original))
            previous = _previous(group, np.arange(len(group)), recipe.k)
            if not _is_derived(recipe, values, source, previous):
                continue
            made = recipe.make(source, source[previous])
            # A true lag is missing after a gap.
            copied = (previous >= 0) & _near(values, made) & (made != recipe.at_rest(source))
            cause = f"{show(name)} is {show(original)} {recipe.words}"
            carried = np.flatnonzero(copied & (entity[previous] != entity))
            if len(carried):
                text = (
                    f"{cause} without regard to the entity, so in {count(len(carried), 'row')} it "
                    f"reads another entity's value, first at {candidates.cell(carried[0])}."
                )
                return [caution(f"{text} {_ADVICE}")]
            if notes := misplaced_notes(cause, candidates, among=copied, k=recipe.k):
                return notes
    return []


def _suspects(
    frame: pd.DataFrame, sample: Ints, names: list[Hashable], group: Ints
) -> Iterator[tuple[_Recipe, Hashable, Hashable]]:
    """Each named column that, in the first groups, a recipe makes from another column."""
    probe = _some_entities(group)[: 2 * _PROBE]
    numeric = [j for j, dtype in enumerate(frame.dtypes) if dtype.kind in "iuf"][:_PROBE]
    part = frame.take(sample[probe])
    part = part if len(numeric) == part.shape[1] else part.take(numeric, axis=1)
    labels, table = list(part.columns), part.to_numpy(np.float64, na_value=np.nan, copy=True)
    table[np.isinf(table)] = np.nan
    for recipe in _RECIPES:
        previous = _previous(group[probe], np.arange(len(probe)), recipe.k)
        now = np.flatnonzero(previous >= 0)
        for name in (name for name in names if name in labels):
            own = table[now, labels.index(name)]
            # A few rows rule out nearly every column.
            few = np.flatnonzero(np.isfinite(own))[:_FEWEST]
            made = recipe.make(table[now[few]], table[previous[now[few]]])
            for j in np.flatnonzero((_near(own[few, None], made) | np.isnan(made)).all(axis=0)):
                present, past = table[now, j], table[previous[now], j]
                made = recipe.make(present, past)
                if labels[j] != name and _is_copy(own, made, recipe.at_rest(present)):
                    yield recipe, name, labels[j]


def _is_derived(recipe: _Recipe, values: Floats, source: Floats, previous: Ints) -> bool:
    """A column is also the lead of its own lag. The derived one is empty where it has no row."""
    if recipe.differenced or np.isnan(values[previous < 0]).all():
        return True
    unread = np.bincount(previous + 1, minlength=len(previous) + 1)[1:] == 0
    return recipe.k == 1 and not np.isnan(source[unread]).all()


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
    values = frames.lookup(frame, name, "formula").to_numpy(np.float64, na_value=np.nan)[sample]
    return np.where(np.isinf(values), np.nan, values)


def _some_entities(entity: Ints) -> Ints:
    """The rows of the first few entities."""
    last = np.searchsorted(np.cumsum(np.bincount(entity)), _PROBE)
    return np.flatnonzero(entity <= last)[: 10 * _PROBE]


def _previous(entity: Ints, order: Ints, k: int = 1) -> Ints:
    """The row ``k`` before each among those of its entity, taken in this order, or -1."""
    order = order[np.argsort(entity[order], kind="stable")][:: np.sign(k)]
    now, before = order[abs(k) :], order[: -abs(k)]
    previous = np.full(len(entity), -1)
    previous[now] = np.where(entity[now] == entity[before], before, -1)
    return previous


def _near(values: Floats, made: Floats) -> Bools:
    return np.asarray(np.abs(values - made) <= 1e-6 * np.abs(made))


def _is_copy(values: Floats, past: Floats, present: Floats) -> bool:
    """Whether ``values`` follows ``past`` throughout, in enough rows where ``present`` differs."""
    known = np.isfinite(values) & np.isfinite(past)
    same = _near(values[known], past[known])
    return bool(same.all() and (past[known] != present[known]).sum() >= _FEWEST)
