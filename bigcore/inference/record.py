"""The choices that, with a panel, determine a result."""

from dataclasses import dataclass, replace
from threading import Lock

from bigcore._util.notes import Note
from bigcore._util.typing import Floats, Ints
from bigcore.core.options import SearchOptions
from bigcore.core.sample import Sample
from bigcore.estimate.by_entity import EntityEstimates
from bigcore.estimate.design import BlockDesign
from bigcore.estimate.jackknife import jackknife
from bigcore.estimate.least_squares import Estimate, at_coefficients, least_squares
from bigcore.fusion.result import Fusion
from bigcore.inference.covariance import CovarianceOptions
from bigcore.search.selection import Selection


@dataclass(frozen=True)
class Search:
    """A search and what it found. ``penalized`` says which of its two estimators is meant."""

    options: SearchOptions
    selection: Selection
    penalized: bool = False

    def estimate(
        self, sample: Sample, levels: bool = False, bias_correction: str | None = None
    ) -> Estimate:
        """The penalized estimator is the fusion fit as it stands: no levels and no correction."""
        found = self.with_fusion(sample).selection if self.penalized else self.selection
        if not self.penalized:
            design = BlockDesign(sample, found.labels, levels, ties=found.ties)
            return _on_partition(design, bias_correction)
        assert found.fusion is not None
        design = BlockDesign(sample, found.fusion.labels)
        return at_coefficients(design, found.fusion.coef, found.fusion.common)

    def with_fusion(self, sample: Sample) -> "Search":
        """The same with its fusion fit, if the model has one. Runs the path if need be."""
        if (
            self.selection.fusion is not None
            or sample.absorbed.interactive
            or self.options.term_groups is not None
        ):
            return self
        from bigcore.search.search import fusion_fit  # numba is slow to import

        fusion = fusion_fit(sample, self.options, self.selection)
        return replace(self, selection=replace(self.selection, fusion=fusion))


@dataclass(frozen=True, eq=False)
class HeldOut:
    """What `confirm` found. ``coef`` and ``cov`` end with any block levels."""

    shape: str  # of the folds
    labels: Ints  # -1 where a row was not used
    stability: Floats
    coef: Floats
    cov: Floats
    df: int
    kept: float
    pvalue: float
    detectable: Floats
    notes: tuple[Note, ...]


@dataclass(frozen=True)
class Record:
    """``source`` is a search, or the labels of a known partition.

    A fit in which every entity differs has one block, its estimates ``by_entity`` and its notes.
    """

    source: Search | Ints
    covariance: CovarianceOptions
    levels: bool = False
    bias_correction: str | None = None
    by_entity: EntityEstimates | None = None
    notes: tuple[Note, ...] = ()
    held_out: HeldOut | None = None  # only in the file of a held-out result

    @property
    def search(self) -> Search | None:
        return self.source if isinstance(self.source, Search) else None

    def estimate(self, sample: Sample) -> Estimate:
        if isinstance(self.source, Search):
            return self.source.estimate(sample, self.levels, self.bias_correction)
        return _on_partition(BlockDesign(sample, self.source, self.levels), self.bias_correction)


def _on_partition(design: BlockDesign, bias_correction: str | None) -> Estimate:
    estimate = least_squares(design)
    return jackknife(estimate) if bias_correction else estimate


class Deferred:
    """A record whose fusion fit runs on first use, and once however many threads ask."""

    def __init__(self, record: Record, sample: Sample) -> None:
        self.record = record  # with the fusion fit, once that has run
        self._sample, self._lock = sample, Lock()

    def search(self) -> Search | None:
        with self._lock:
            if self.record.search is not None:
                source = self.record.search.with_fusion(self._sample)
                self.record = replace(self.record, source=source)
            return self.record.search

    def fusion(self) -> Fusion | None:
        search = self.search()
        return search.selection.fusion if search else None
