"""An estimate with its covariance and its names: all that inference given the blocks needs."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from bigcore._util.typing import Floats
from bigcore.data.panel import Panel
from bigcore.estimate.design import BlockDesign
from bigcore.estimate.least_squares import Estimate
from bigcore.inference.covariance import Covariance, covariance
from bigcore.inference.instruments import Strength, strengths
from bigcore.inference.record import Record
from bigcore.search.evidence import Evidence
from bigcore.search.tree import Split


@dataclass(frozen=True, eq=False)
class Fit:
    """Nothing here changes once it is built, so any number of threads may read it."""

    panel: Panel
    record: Record
    estimate: Estimate
    cov: Covariance
    names: list[str]  # of the coefficients
    strengths: list[Strength]  # of the instruments

    @classmethod
    def of(cls, panel: Panel, record: Record, estimate: Estimate | None = None) -> "Fit":
        estimate = record.estimate(panel.arrays) if estimate is None else estimate
        numbers = range(1, estimate.design.n_blocks + 1)
        names = [f"block{b}:{term}" for b in numbers for term in panel.terms]
        cov = covariance(estimate, record.covariance)
        first = strengths(estimate.design, record.covariance)
        return cls(panel, record, estimate, cov, [*names, *panel.common_terms], first)

    @property
    def design(self) -> BlockDesign:
        return self.estimate.design

    @property
    def evidence(self) -> Evidence | None:
        """It speaks of the selected partition, which the penalized estimator need not share."""
        search = self.record.search
        return search.selection.evidence if search and not search.penalized else None

    @property
    def splits(self) -> list[Split]:
        """Those that made the blocks."""
        found = self.evidence.splits if self.evidence else None
        return [split for split in found or () if split.used]

    @property
    def bse(self) -> Floats:
        return np.sqrt(self.cov.variance[: self.design.n_params])

    def df(self, use_t: bool | None = None) -> int | None:
        """The degrees of freedom of t and F, or None for their large-sample limits."""
        student = self.record.covariance.use_t if use_t is None else use_t
        return self.cov.df if student else None

    def block_code(self, block: Any) -> int:
        """A user's block number, coded from 0."""
        n_blocks = self.design.n_blocks
        whole = isinstance(block, Integral) or (isinstance(block, float) and block.is_integer())
        if isinstance(block, bool) or not whole or not 1 <= block <= n_blocks:
            raise ValueError(
                f"There is no block {block!r}. Blocks are numbered from 1 to {n_blocks}."
            )
        return int(block) - 1
