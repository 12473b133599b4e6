"""A panel laid out as dense rows x columns arrays, with a mask for the absent cells."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bigcore._util.typing import Floats, Ints
from bigcore.core.absorbed import Absorbed
from bigcore.core.effects import Effects
from bigcore.core.sample import Sample


@dataclass(frozen=True)
class Grid:
    """Rows are entities and columns are periods, until `transposed`. Absent cells hold zeros."""

    y: Floats  # (N, T)
    x: Floats  # (P, N, T)
    z: Floats  # (Q, N, T)
    observed: Floats  # (N, T), 1 or 0
    row_effects: bool = False
    col_effects: bool = False

    @classmethod
    def of(cls, panel: Sample) -> "Grid":
        shape = (panel.n_entities, panel.n_periods)
        cells = panel.entity.astype(np.int64) * panel.n_periods + panel.time

        def spread(columns: Floats) -> Floats:
            out = np.zeros((len(columns), shape[0] * shape[1]))
            for target, column in zip(out, columns, strict=True):
                target[cells] = column
            return out.reshape(len(columns), *shape)

        y, observed = spread(np.stack([panel.y, np.ones(panel.nobs)]))
        x, z = spread(panel.x.T), spread(panel.z.T)
        return cls(y, x, z, observed, panel.absorbed.entity, panel.absorbed.time)

    @cached_property
    def cells(self) -> Ints:
        """Flat positions of the observed cells."""
        return np.flatnonzero(self.observed)

    @property
    def nobs(self) -> int:
        return len(self.cells)

    @cached_property
    def long(self) -> Sample:
        """The observed cells, row by row."""
        n_rows, n_cols = self.y.shape
        rows, cols = np.divmod(self.cells, n_cols)
        y, x, z = self.gather(self.y), self.gather(self.x).T, self.gather(self.z).T
        absorbed = Absorbed(self.row_effects, self.col_effects)
        return Sample(y, x, z, rows, cols, n_rows, n_cols, absorbed)

    @cached_property
    def effects(self) -> Effects:
        return Effects(self.long)

    def gather(self, values: Floats) -> Floats:
        """(..., N, T) to (..., n)."""
        flat = values.reshape(*values.shape[:-2], self.y.size)
        return flat if self.nobs == self.y.size else flat[..., self.cells]

    def transposed(self) -> "Grid":
        arrays = (self.y, self.x, self.z, self.observed)
        y, x, z, observed = (np.ascontiguousarray(a.swapaxes(-1, -2)) for a in arrays)
        return Grid(y, x, z, observed, self.col_effects, self.row_effects)

    def subset(self, rows: Ints, cols: Ints) -> "Grid":
        """The cells at these rows and columns. Each of them must keep an observation."""
        arrays = (self.y, self.x, self.z, self.observed)
        y, x, z, observed = (a.take(rows, axis=-2).take(cols, axis=-1) for a in arrays)
        return replace(self, y=y, x=x, z=z, observed=observed)
