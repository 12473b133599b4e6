"""The fit's columns, as each factor sees them."""

from collections.abc import Hashable, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from bigcore._util.typing import Bools, Ints
from bigcore.data import frames
from bigcore.data.timeline import Timeline
from bigcore.formula.factors import Columns, Factor, Value, value_at
from bigcore.formula.scope import Rows


class Inputs:
    """A factor sees the rows of the subset. One with lags also sees the other rows that it reads.

    Those come last, and whatever is returned here has been cut back to the subset.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        sample: Ints,
        names: Iterable[Hashable],
        timeline: Timeline | None,
    ) -> None:
        whole = {name: frames.lookup(frame, name, "formula") for name in names}
        self.stored = {name: frames.take(values, sample) for name, values in whole.items()}
        self.columns = {name: frames.plain(values) for name, values in self.stored.items()}
        self._n = len(sample)
        self._rows = Rows.every(frame.index[sample])
        self.history, self._lagged = self.columns, self._rows
        self.shifts = timeline.shifts(self._n) if timeline else None
        if timeline is not None:
            self._lagged = Rows.every(frame.index[timeline.rows], self.shifts)
            if len(timeline.rows) > self._n:
                self.history = {n: frames.plain(v.iloc[timeline.rows]) for n, v in whole.items()}

    def seen_by(self, factor: Factor, used: Bools | None = None) -> tuple[Columns, Rows]:
        columns, rows = (self.history, self._lagged) if factor.steps else (self.columns, self._rows)
        wanted = np.zeros(len(rows.index), dtype=bool)
        wanted[: self._n] = True if used is None else used
        return columns, replace(rows, wanted=wanted)

    def fit(self, factor: Factor, used: Bools | None = None) -> Value:
        """The factor's values, with its stateful transforms learning from the ``used`` rows."""
        return value_at(factor.apply(*self.seen_by(factor, used), learn=True), slice(self._n))

    def lacks_period(self, factor: Factor) -> Bools:
        return factor.lacks_period(self.seen_by(factor)[1])[: self._n]

    def lacks_input(self, factor: Factor) -> Bools:
        return factor.lacks_input(*self.seen_by(factor))[: self._n]
