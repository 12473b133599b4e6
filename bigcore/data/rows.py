"""The rows that a model can use, with their entities and periods coded."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bigcore._util.notes import Note
from bigcore._util.typing import Bools, Floats, Ints
from bigcore.data import frames, ids, limits, periods
from bigcore.data.messages import caution, count, show
from bigcore.exceptions import PanelDataError


def check_options(missing: Any, entity_effects: Any, time_effects: Any) -> None:
    if not isinstance(missing, str) or missing not in ("drop", "raise"):
        raise ValueError(f"missing must be 'drop' or 'raise', not {missing!r}.")
    for name, value in (("entity_effects", entity_effects), ("time_effects", time_effects)):
        if not isinstance(value, bool | np.bool_ | int):
            raise ValueError(f"{name} must be True or False, not {value!r}.")


@dataclass(frozen=True)
class Candidates:
    """The rows in the subset, before any is dropped."""

    index: pd.Index
    entity: list[ids.IdColumn]
    time: list[ids.IdColumn]
    notes: list[Note]

    @classmethod
    def of(cls, frame: pd.DataFrame, sample: Ints, entity: Any, time: Any) -> "Candidates":
        *sides, notes = ids.id_columns(frame, entity, time)
        if not len(frame):
            raise PanelDataError("The data have no rows. Check the filters applied to them.")
        units, dates = ([ids.IdColumn.of(frames.take(c, sample)) for c in side] for side in sides)
        return cls(frame.index[sample], units, dates, notes)

    def cell(self, row: int) -> str:
        columns = self.entity + self.time
        return f"({ids.id_name(columns)}) = {show(ids.row_label(columns, row))}"

    def complete(self, gaps: Mapping[str, Bools], missing: str) -> Bools:
        """Which rows have every value. ``gaps`` marks the missing ones of each variable."""
        # A row with no values at all, such as a spreadsheet's footer, needs no ids.
        empty = np.all(list(gaps.values()), axis=0)
        ids.check_present(self.entity + self.time, ~empty, self.index)
        used = ~np.any(list(gaps.values()), axis=0)
        if missing == "raise" and not used.all():
            raise PanelDataError(
                f"Missing values in {count(int((~used).sum()), 'row')} ({tally(gaps)}), first at "
                f"{self.cell(int(used.argmin()))}. Fill them in, or pass missing='drop'."
            )
        if not used.any():
            raise PanelDataError(
                f"No rows are left: each of the {len(used):,} has a missing value ({tally(gaps)}). "
                "Drop the variable with the most gaps, or check how it was made."
            )
        return used

    def check_finite(self, values: Floats, name: str, used: Bools) -> None:
        infinite = np.flatnonzero(np.isinf(values).any(axis=1) & used)
        if len(infinite):
            raise PanelDataError(
                f"{show(name)} is infinite in {count(len(infinite), 'row')}, first at "
                f"{self.cell(infinite[0])}. The log of zero or a division by zero is the usual "
                "cause. Drop those rows with subset=, or set them to NaN."
            )


def tally(gaps: Mapping[str, Bools]) -> str:
    counts = sorted(((int(gap.sum()), name) for name, gap in gaps.items()), key=lambda c: -c[0])
    parts = [f"{name}: {number:,}" for number, name in counts if number]
    return ", ".join(parts[:5]) + (", ..." if len(parts) > 5 else "")


@dataclass(frozen=True)
class Cells:
    """The entity and period of each row used."""

    entity: Ints
    time: Ints
    entities: pd.Index
    periods: pd.Index
    entity_name: str
    time_name: str
    notes: Sequence[Note]

    @classmethod
    def of(cls, candidates: Candidates, rows: Ints) -> "Cells":
        units = [column.at(rows) for column in candidates.entity]
        dates = [column.at(rows) for column in candidates.time]
        notes = [*candidates.notes, *limits.check_grid(units, dates)]
        entity, entities = ids.encode(units, ids.entity_order)
        time, labels = ids.encode(dates, periods.time_order)
        for column in units:
            notes += ids.lookalike_notes(column.labels, column.name)
        notes += periods.order_notes(labels, ids.id_name(dates))
        return cls(entity, time, entities, labels, ids.id_name(units), ids.id_name(dates), notes)

    @property
    def size(self) -> int:
        return len(self.entities) * len(self.periods)


def undefined_notes(
    code: str, gaps: Bools, inputs: list[pd.Series], candidates: Candidates
) -> list[Note]:
    """A warning when a transform, not the data, made the gaps: the log of a negative number."""
    made = gaps & np.all([values.notna().to_numpy() for values in inputs], axis=0)
    if not inputs or not made.any():
        return []
    return [
        caution(
            f"{show(code)} is undefined in {count(int(made.sum()), 'row')} with no missing input, "
            f"first at {candidates.cell(int(made.argmax()))}. Such rows were dropped as missing."
        )
    ]
