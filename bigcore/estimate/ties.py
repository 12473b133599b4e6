"""Coefficients that blocks share, when each term has blocks of its own.

Ties are a (block x term) table: two blocks share a term's coefficient where their entries are
equal. Where blocks have levels, a last column ties those.
"""

import numpy as np

from bigcore._util.typing import Floats, Ints


def expansion(ties: Ints, n_terms: int, n_common: int) -> Floats:
    """The matrix that takes the free coefficients to `BlockDesign`'s: by block, common, levels."""
    n_blocks, counts = len(ties), ties.max(axis=0) + 1
    firsts = np.cumsum(counts[:n_terms]) - counts[:n_terms]
    varying = int(counts[:n_terms].sum())
    places = [(firsts + ties[:, :n_terms]).ravel(), varying + np.arange(n_common)]
    if ties.shape[1] > n_terms and n_blocks > 1:
        # The first block's level is the base, and has no coefficient.
        levels, base = ties[1:, n_terms], ties[0, n_terms]
        places.append(np.where(levels == base, -1, varying + n_common + levels - (levels > base)))
    place = np.concatenate(places)
    return (place[:, None] == np.arange(place.max(initial=-1) + 1)).astype(float)


def overlay(maps: Ints) -> tuple[Ints, Ints]:
    """From each row's block for each term, the flat labels and their ties, by falling size."""
    ties, labels = np.unique(
        np.column_stack([_by_size(one) for one in maps.T]), axis=0, return_inverse=True
    )
    order = np.argsort(-np.bincount(labels.ravel()), kind="stable")
    return np.argsort(order)[labels.ravel()], ties[order]


def _by_size(labels: Ints) -> Ints:
    _, first, codes, sizes = np.unique(
        labels, return_index=True, return_inverse=True, return_counts=True
    )
    return np.argsort(np.lexsort((first, -sizes)))[codes]
