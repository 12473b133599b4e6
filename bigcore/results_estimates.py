"""Internal: the labelled estimates and fit statistics of `bigcore.BIGCOREResults`."""

from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bigcore._util.notes import Note
from bigcore._util.typing import Floats
from bigcore.estimate.least_squares import Estimate, spans_constant
from bigcore.inference.covariance import covariance
from bigcore.inference.notes import covariance_notes, describe_covariance, identification_notes
from bigcore.inference.record import Record

if TYPE_CHECKING:
    from bigcore.model import BIGCORE


class _Estimates:
    """Puts the user's labels on the arrays. Every accessor returns a copy."""

    def __init__(self, model: "BIGCORE", record: Record, estimate: Estimate | None = None) -> None:
        self._panel = panel = model._panel
        self._record = record
        self._estimate = record.estimate(panel.arrays) if estimate is None else estimate
        self._design = self._estimate.design
        self._cov = covariance(self._estimate, record.covariance)
        numbers = range(1, self._design.n_blocks + 1)
        self._names = [f"block{b}:{term}" for b in numbers for term in panel.terms]
        self._names += panel.common_terms
        self._estimate_notes = identification_notes(self._estimate, self._names)
        self._cov_notes = covariance_notes(
            self._estimate, self._cov, record.covariance, self._names
        )

        self.model = model._with_columns(self._names)
        self.nobs: int = panel.arrays.nobs
        self.n_entities: int = panel.arrays.n_entities
        self.n_periods: int = panel.arrays.n_periods
        self.n_dropped: int = panel.n_dropped
        self.n_blocks: int = self._design.n_blocks
        self.entity_effects: bool = panel.arrays.absorbed.entity
        self.time_effects: bool = panel.arrays.absorbed.time
        self.df_resid: int = self._estimate.df_resid
        self.df_resid_inference: int = self._cov.df
        self.ssr: float = self._estimate.ssr
        self.scale: float = self._estimate.scale
        self.cov_type: str = record.covariance.cov_type
        self.cov_description: str = describe_covariance(record.covariance)
        self.use_t: bool = record.covariance.use_t

        search = record.search
        self._fusion = fusion = search.selection.fusion if search else None
        self.method: str = search.options.method if search else "known"
        self.estimator: str = ("penalized" if search.penalized else "post") if search else "oracle"
        self.penalty: tuple[str, str] | None = search.options.penalty if search else None
        self.structure: str | None = search.options.structure if search else None
        self.lambda_: float | None = fusion.lambda_ if fusion else None
        self.gamma_: float | None = fusion.gamma_ if fusion else None
        self.modified_bic: float | None = fusion.modified_bic if fusion else None
        self.converged: bool = bool(search.selection.converged) if search else True

    @property
    def params(self) -> pd.Series:
        """The coefficients, named like ``"block1:x"``, then common ones. NaN if unidentified."""
        return self._by_name(self._estimate.params)

    @property
    def bse(self) -> pd.Series:
        """The standard errors. They take the partition as known: see `bootstrap`."""
        return self._by_name(np.sqrt(self._cov.variance))

    @property
    def block_params(self) -> pd.DataFrame:
        """The coefficients that vary by block, block x term."""
        return self._by_block(self._estimate.params)

    @property
    def block_bse(self) -> pd.DataFrame:
        """The standard errors of `block_params`."""
        return self._by_block(np.sqrt(self._cov.variance))

    @property
    def common_params(self) -> pd.Series:
        """The coefficients that all cells share. Empty without ``common=``."""
        return self.params.iloc[self._design.n_varying :]

    @property
    def block_sizes(self) -> pd.Series:
        """The number of observations in each block."""
        return pd.Series(self._design.sizes, self._block_index, name="nobs", copy=True)

    @property
    def blocks(self) -> pd.DataFrame:
        """Block numbers, entity x period. Cells with no observation are NaN."""
        panel = self._panel
        grid = np.full((self.n_entities, self.n_periods), np.nan)
        grid[panel.arrays.entity, panel.arrays.time] = self._design.labels + 1
        values = grid.astype(np.int64) if grid.size == self.nobs else grid
        return pd.DataFrame(values, index=panel.entities.copy(), columns=panel.periods.copy())

    @property
    def labels(self) -> pd.Series:
        """The block number of each observation used, in the input's order and with its index."""
        return self._by_row(self._design.labels.astype(np.int64) + 1, "block")

    @property
    def cell_params(self) -> pd.DataFrame:
        """The coefficients of each observation's block, observation x term."""
        return self.block_params.take(self._design.labels).set_axis(self._panel.index.copy())

    @property
    def resid(self) -> pd.Series:
        """The residuals, net of any fixed effects."""
        return self._by_row(self._estimate.resid, "resid")

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted values, fixed effects included."""
        return self._by_row(self._panel.arrays.y - self._estimate.resid, "fitted")

    @cached_property
    def k_constant(self) -> int:
        """1 if the model holds an intercept, if only through dummies or effects, and else 0."""
        return int(spans_constant(self._design))

    @property
    def df_model(self) -> int:
        """The number of free parameters, fixed effects included, less `k_constant`."""
        return self._design.rank - self.k_constant

    @property
    def rsquared(self) -> float:
        """R², counting fixed effects as explained. Uncentered if there is no intercept."""
        y = self._panel.arrays.y
        if self.k_constant:
            y = y - y.mean() if np.ptp(y) else np.zeros(1)
        total = float(y @ y)
        return 1 - self.ssr / total if total else np.nan

    @property
    def rsquared_adj(self) -> float:
        """R² adjusted for the number of parameters, but not for the search."""
        if self.df_resid <= 0:
            return np.nan
        return 1 - (self.nobs - self.k_constant) / self.df_resid * (1 - self.rsquared)

    @property
    def llf(self) -> float:
        """The Gaussian log-likelihood."""
        if self.ssr == 0:
            return np.inf
        return float(-self.nobs / 2 * (np.log(2 * np.pi * self.ssr / self.nobs) + 1))

    @property
    def aic(self) -> float:
        """Akaike's criterion. It does not charge for the search, so it favours more blocks."""
        return -2 * self.llf + 2 * self._design.rank

    @property
    def bic(self) -> float:
        """Schwarz's criterion. It does not charge for the search, so it favours more blocks."""
        return float(-2 * self.llf + np.log(self.nobs) * self._design.rank)

    @property
    def path(self) -> pd.DataFrame | None:
        """A row per grid point: lambda, gamma, n_blocks, criterion, iterations and converged.

        None for a known partition.
        """
        return pd.DataFrame(self._fusion.path, copy=True) if self._fusion else None

    @property
    def notes(self) -> tuple[str, ...]:
        """Remarks on the data, the search and the estimates, as the summary prints them."""
        return tuple(note.text for note in (*self._panel.notes, *self._fit_notes))

    @property
    def _fit_notes(self) -> list[Note]:
        search = self._record.search
        return [
            *(search.selection.notes if search else ()),
            *self._estimate_notes,
            *self._cov_notes,
        ]

    @property
    def _block_index(self) -> pd.Index:
        return pd.RangeIndex(1, self.n_blocks + 1, name="block")

    def _block_code(self, block: Any) -> int:
        whole = isinstance(block, Integral) or (isinstance(block, float) and block.is_integer())
        if isinstance(block, bool) or not whole or not 1 <= block <= self.n_blocks:
            raise ValueError(
                f"There is no block {block!r}. Blocks are numbered from 1 to {self.n_blocks}."
            )
        return int(block) - 1

    def _by_name(self, values: Floats) -> pd.Series:
        return pd.Series(values, index=self._names, copy=True)

    def _by_block(self, values: Floats) -> pd.DataFrame:
        table = values[: self._design.n_varying].reshape(self.n_blocks, -1)
        return pd.DataFrame(table, self._block_index, list(self._panel.terms), copy=True)

    def _by_row(self, values: Any, name: str) -> pd.Series:
        return pd.Series(values, index=self._panel.index.copy(), name=name, copy=True)
