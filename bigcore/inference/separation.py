"""Where a multinomial logit has no maximum (Albert and Anderson, 1984)."""

from typing import Any

import numpy as np
from scipy import linalg, sparse

from bigcore._util.typing import Bools, Floats, Ints
from bigcore.core.effects import fixed_width

_BATCH, _MARGIN = 2000, 1e-6


def separate(x: Floats, labels: Ints) -> tuple[Bools, Floats]:
    """Which blocks each row is ruled out of, and a basis for the coefficients that stay finite.

    Coefficients are stacked by block, without the first. A direction separates if it lowers no
    row's odds of its own block against another, and raises some. x has columns of size 1.
    """
    n_blocks, width = int(labels.max()) + 1, x.shape[1]
    rows, others = np.nonzero(labels[:, None] != np.arange(n_blocks))
    own, other = (
        fixed_width(x[rows], block[:, None] * width + np.arange(width), n_blocks * width)
        for block in (labels[rows], others)
    )
    odds = sparse.csr_array(own - other)[:, width:]
    apart = np.zeros(len(rows), dtype=bool)
    while not apart.all() and (raised := _raised(odds[~apart])).any():
        apart[np.flatnonzero(~apart)[raised]] = True
    ruled_out = np.zeros((len(x), n_blocks), dtype=bool)
    ruled_out[rows, others] = apart
    if not apart.any():
        return ruled_out, np.eye(odds.shape[1])
    values, vectors = linalg.eigh((odds[~apart].T @ odds[~apart]).toarray())
    return ruled_out, vectors[:, values > 1e-11 * max(values[-1], 1.0)]


def _raised(odds: Any) -> Bools:
    """The odds that the best direction raises. Constraints join the program as they are broken."""
    from scipy.optimize import linprog

    gain = np.asarray(odds.sum(axis=0)).ravel() / odds.shape[0]
    active = np.arange(odds.shape[0]) % max(odds.shape[0] // _BATCH, 1) == 0
    while True:
        found = linprog(-gain, -odds[active], np.zeros(active.sum()), bounds=(-1, 1))
        if found.x is None:
            raise ValueError(f"The check for separation failed: {found.message} Use fewer terms.")
        margins = odds @ found.x
        broken = np.flatnonzero(~active & (margins < -1e-9))
        if not len(broken):
            return np.asarray(margins > _MARGIN)
        active[broken[np.argsort(margins[broken])[:_BATCH]]] = True
