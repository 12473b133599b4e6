"""The choices that, with a panel, determine a result."""

from dataclasses import dataclass

from bigcore._util.typing import Ints
from bigcore.core.sample import Sample
from bigcore.estimate.design import BlockDesign
from bigcore.estimate.least_squares import Estimate, at_coefficients, least_squares
from bigcore.inference.covariance import CovarianceOptions
from bigcore.search.options import SearchOptions
from bigcore.search.selection import Selection


@dataclass(frozen=True)
class Search:
    """A search and what it found. ``penalized`` says which of its two estimators is meant."""

    options: SearchOptions
    selection: Selection
    penalized: bool = False

    def estimate(self, panel: Sample) -> Estimate:
        found = self.selection
        if not self.penalized:
            return least_squares(BlockDesign(panel, found.labels))
        assert found.fusion is not None
        design = BlockDesign(panel, found.fusion.labels)
        return at_coefficients(design, found.fusion.coef, found.fusion.common)


@dataclass(frozen=True)
class Record:
    """``source`` is a search, or the labels of a known partition."""

    source: Search | Ints
    covariance: CovarianceOptions

    @property
    def search(self) -> Search | None:
        return self.source if isinstance(self.source, Search) else None

    def estimate(self, panel: Sample) -> Estimate:
        if isinstance(self.source, Search):
            return self.source.estimate(panel)
        return least_squares(BlockDesign(panel, self.source))
