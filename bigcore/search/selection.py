"""What a search for blocks returns."""

from dataclasses import dataclass

from bigcore._util.notes import Note
from bigcore._util.typing import Ints
from bigcore.fusion.result import Fusion
from bigcore.search.evidence import Evidence


@dataclass(frozen=True, eq=False)
class Selection:
    """The chosen partition, and the reasons for it."""

    labels: Ints  # (n,), coded from 0 by falling size
    # How far the partition beats one block on the search's own criterion; larger is stronger.
    statistic: float
    notes: tuple[Note, ...]
    # None if the search did not run the path. `search.fusion_fit` then runs it on request.
    fusion: Fusion | None = None
    evidence: Evidence | None = None  # None if no split was tested
    ties: Ints | None = None  # if terms have blocks of their own: see `estimate.ties`

    @property
    def converged(self) -> bool:
        return self.fusion is None or bool(self.fusion.converged)
