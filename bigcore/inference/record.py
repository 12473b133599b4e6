"""The choices that, with a panel, determine a result."""

from dataclasses import dataclass

from bigcore._typing import Ints
from bigcore.inference.covariance import CovarianceOptions
from bigcore.inference.design import BlockDesign
from bigcore.inference.estimate import Estimate, at_coefficients, least_squares
from bigcore.panel.arrays import PanelArrays
from bigcore.structure.options import SearchOptions
from bigcore.structure.selection import Selection


@dataclass(frozen=True)
class Search:
    """A search and what it found. ``penalized`` says which of its two estimators is meant."""

    options: SearchOptions
    selection: Selection
    penalized: bool = False

    def estimate(self, panel: PanelArrays) -> Estimate:
        found = self.selection
        if not self.penalized:
            return least_squares(BlockDesign(panel, found.labels))
        design = BlockDesign(panel, found.penalized_labels)
        return at_coefficients(design, found.penalized_coef, found.penalized_common)


@dataclass(frozen=True)
class Record:
    """``source`` is a search, or the labels of a known partition."""

    source: Search | Ints
    covariance: CovarianceOptions

    @property
    def search(self) -> Search | None:
        return self.source if isinstance(self.source, Search) else None

    def estimate(self, panel: PanelArrays) -> Estimate:
        if isinstance(self.source, Search):
            return self.source.estimate(panel)
        return least_squares(BlockDesign(panel, self.source))
