"""What a search for blocks returns."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from bigcore._notes import Note
from bigcore._typing import Floats, Ints


@dataclass(frozen=True)
class Selection:
    """The chosen partition and the penalized fit. Blocks are coded from 0 by falling size."""

    labels: Ints  # (n,): the partition of the post estimator
    penalized_labels: Ints  # (n,): equal to ``labels`` under method="paper"
    penalized_coef: Floats  # (blocks, P), in the user's units
    penalized_common: Floats  # (Q,)
    lambda_: float
    gamma_: float
    modified_bic: float
    # Columns of equal length: lambda, gamma, n_blocks, criterion, iterations, converged.
    path: dict[str, NDArray[Any]]
    converged: bool
    # How far the partition beats one block on the search's own criterion; larger is stronger.
    evidence: float
    notes: tuple[Note, ...]
