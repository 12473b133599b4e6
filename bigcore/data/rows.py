"""The rows that a model could use, and which of them it can."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bigcore._util.notes import Note
from bigcore._util.typing import Bools, Floats, Ints
from bigcore.data import frames, ids, month_ends
from bigcore.data.messages import count, show
from bigcore.data.spec import Spec, read_absorb, read_weights
from bigcore.exceptions import PanelDataError


@dataclass(frozen=True)
class Candidates:
    """The rows in the subset, before any is dropped."""

    spec: Spec
    index: pd.Index
    entity: list[ids.IdColumn]
    time: list[ids.IdColumn]
    groups: list[list[ids.IdColumn]]  # the columns of each absorbed term
    weights: pd.Series | None
    notes: list[Note]

    @classmethod
    def of(cls, frame: pd.DataFrame, sample: Ints, spec: Spec) -> "Candidates":
        *sides, notes = ids.id_columns(frame, spec.entity, spec.time)
        if not len(frame):
            raise PanelDataError("The data have no rows. Check the filters applied to them.")
        units, dates, *groups = (
            [ids.IdColumn.of(frames.take(column, sample)) for column in columns]
            for columns in (*sides, *read_absorb(frame, spec.absorb))
        )
        given, dates = dates[0], month_ends.merged(units, dates)
        if dates[0] is not given:
            groups = [[dates[0] if c.name == given.name else c for c in term] for term in groups]
            text = "that differ only by a weekend or a holiday were taken as the same month"
            notes.append(Note(f"Dates in {show(given.name)} {text}."))
        weights = read_weights(frame, spec.weights)
        weights = None if weights is None else frames.take(weights, sample)
        return cls(spec, frame.index[sample], units, dates, groups, weights, notes)

    @property
    def absorbs(self) -> bool:
        """Whether anything takes the place of the intercept."""
        spec = self.spec
        asked = (spec.entity_effects, spec.time_effects, spec.entity_trends, spec.factors)
        return any(asked) or bool(self.groups)

    def cell(self, row: int) -> str:
        return ids.cell(self.entity + self.time, row)

    def complete(self, gaps: Mapping[str, Bools], excused: Bools | None = None) -> Bools:
        """Which rows have every value and some weight. ``gaps`` marks each variable's missing.

        The ``excused`` rows lack only a lag, which is no fault under ``missing="raise"``.
        """
        # A row with no values at all, such as a spreadsheet's footer, needs no ids.
        empty = np.all(list(gaps.values()), axis=0)
        ids.check_present(self.entity + self.time, ~empty, self.index)
        others = {str(column.name): column.codes < 0 for term in self.groups for column in term}
        if self.weights is not None:
            others[str(self.weights.name)] = self.weights.isna().to_numpy()
        gaps = {**others, **gaps}
        lacking = np.any(list(gaps.values()), axis=0)
        weighed = self._weighed()
        if self.spec.missing == "raise":
            faulty = lacking if excused is None else lacking & ~excused
            faulty = np.any([faulty, *others.values()], axis=0) & weighed
            if faulty.any():
                found = _tally({name: gap & faulty for name, gap in gaps.items()})
                raise PanelDataError(
                    f"Missing values in {count(int(faulty.sum()), 'row')} ({found}), first at "
                    f"{self.cell(int(faulty.argmax()))}. Fill them in, or pass missing='drop'."
                )
        used = ~lacking & weighed
        if not used.any():
            found = _tally({**gaps, "zero weight": ~weighed})
            raise PanelDataError(
                f"No rows are left: each of the {len(used):,} has a missing value"
                f"{'' if weighed.all() else ' or zero weight'} ({found}). "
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

    def _weighed(self) -> Bools:
        if self.weights is None:
            return np.ones(len(self.index), dtype=bool)
        weights = self.weights.to_numpy()
        for fault, bad in (("negative", weights < 0), ("infinite", np.isinf(weights))):
            if bad.any():
                raise PanelDataError(
                    f"The weight {show(self.weights.name)} is {fault} in "
                    f"{count(int(bad.sum()), 'row')}, first at {self.cell(int(bad.argmax()))}. "
                    "Weights must be finite and at least zero. A zero weight drops its row."
                )
        return np.asarray(weights != 0)


def _tally(gaps: Mapping[str, Bools]) -> str:
    counts = sorted(((int(gap.sum()), name) for name, gap in gaps.items()), key=lambda c: -c[0])
    parts = [f"{name}: {number:,}" for number, name in counts if number]
    return ", ".join(parts[:5]) + (", ..." if len(parts) > 5 else "")
