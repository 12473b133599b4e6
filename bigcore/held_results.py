"""Estimates on held-out labels: a class that labels arrays and delegates."""

import os
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bigcore._inference_methods import InferenceMethods
from bigcore.inference import frames
from bigcore.inference.coefficients import Coefficients
from bigcore.inference.record import HeldOut
from bigcore.io import archive

if TYPE_CHECKING:
    from bigcore.report.columns import Column
    from bigcore.report.summary import Summary


class HeldOutResults(InferenceMethods):
    """Blocks estimated on rows that played no part in labelling them, from ``res.confirm()``.

    The intervals are for the mean coefficients of the rows so labelled, and allow for the search.

    Attributes
    ----------
    pvalue : float
        The test that the blocks do not differ, one-sided along what the searched rows predict.
        NaN for one block.
    kept : float
        The share of the fit's differences between blocks that the held-out rows show: about 1
        for real blocks, and 0 for sorted noise.
    nobs, n_blocks, df_resid_inference : int
        The rows used, the blocks, and the degrees of freedom of t and F.
    notes : tuple of str
        Remarks, as the summary prints them.
    """

    use_t = True

    def __init__(self, res: Any, held: HeldOut) -> None:
        self._res, self._held, fit = res, held, res._fit
        self.model, self.n_blocks = res.model, res.n_blocks
        self.nobs = int(np.count_nonzero(held.labels >= 0))
        self.pvalue, self.kept, self.df_resid_inference = held.pvalue, held.kept, held.df
        self.notes = tuple(note.text for note in held.notes)
        size = len(fit.names)
        layout = {"n_blocks": res.n_blocks, "terms": fit.panel.terms, "ties": fit.design.ties}
        self._coefficients = Coefficients(
            fit.names, held.coef[:size], held.cov[:size, :size], held.df, True, **layout
        )

    @property
    def labels(self) -> pd.Series:
        """The block that each row was given without being seen. 0 where a row was not used."""
        return frames.by_row(self._res._fit, self._held.labels.astype(np.int64) + 1, "block")

    @property
    def stability(self) -> pd.Series:
        """The share of the searches on parts of the panel that agree with each row's block."""
        return frames.by_row(self._res._fit, self._held.stability, "stability")

    @property
    def detectable(self) -> pd.Series:
        """By term, the gap between two equal blocks that would be confirmed four times in five.

        The blocks have the shape of the fit's, and are groups if it has one block.
        """
        names = self._res.term_labels.columns
        gaps = pd.Series(self._held.detectable, names, name="detectable", copy=True)
        return gaps[gaps.notna() | (np.arange(len(gaps)) < len(self._res._panel.terms))]

    @property
    def block_params(self) -> pd.DataFrame:
        """The coefficients that vary by block, block x term."""
        return frames.by_block(self._res._fit, self._coefficients.params)

    @property
    def block_bse(self) -> pd.DataFrame:
        """The standard errors of `block_params`."""
        return frames.by_block(self._res._fit, self._coefficients.bse)

    @property
    def block_levels(self) -> pd.DataFrame:
        """Under fixed effects, each block's level against block 1, at the regressors' means."""
        return self._levels(0.05)

    @property
    def block_sizes(self) -> pd.Series:
        """The number of rows that were given each block."""
        labels = self._held.labels
        return pd.Series(np.bincount(labels[labels >= 0]), self._res.block_sizes.index, name="nobs")

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """The coefficients as a long frame, with ``1 - alpha`` intervals."""
        own = self._coefficients
        columns = frames.coefficient_columns(own.params, own.bse, own.df(), alpha)
        return self._res.tidy().assign(**columns)

    def summary(
        self, *, title: str | None = None, digits: int | None = None, alpha: float | None = None
    ) -> "Summary":
        """What held up, and a table with a column per block. ``alpha`` shows intervals."""
        from bigcore.report.held_out import summarize

        return summarize(self, title, digits, alpha)

    def save(self, path: str | os.PathLike[str], *, used_only: bool = False) -> None:
        """Write the result, with the fit that it confirms, to a file that `bigcore.load` reads."""
        record = replace(self._res._deferred.record, held_out=self._held)
        archive.save(self._res._panel, record, path, used_only)

    def _levels(self, alpha: float) -> pd.DataFrame:
        held, shown = self._held, self._res.block_levels.index
        at = len(self._coefficients.names) + shown.to_numpy(int) - 2
        errors = np.sqrt(held.cov.diagonal()[at])
        return pd.DataFrame(
            frames.coefficient_columns(held.coef[at], errors, held.df, alpha), shown
        )

    def _column(self, alpha: float | None) -> "Column":
        from bigcore.report.held_out import column

        return column(self, alpha)

    def __reduce__(self) -> tuple[Any, ...]:
        from bigcore.io.schema import HELD_OUT

        return _from_state, (self._res, HELD_OUT.dump(self._held))

    def __repr__(self) -> str:
        return (
            f"<HeldOutResults: {self.model.endog_names}, {self.n_blocks:,} "
            f"block{'s' * (self.n_blocks > 1)}, {self.nobs:,} observations>"
        )

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def _from_state(res: Any, state: Any) -> HeldOutResults:
    """Pickles name this function, so it must never move."""
    from bigcore.io.schema import HELD_OUT

    return HeldOutResults(res, HELD_OUT.load(state))
