"""How blocks are numbered, and how two partitions of the same rows overlap."""

import numpy as np

from bigcore._util.typing import Floats, Ints


def overlap(first: Ints, second: Ints) -> Ints:
    """The number of rows in each pair of blocks, with a row for each block of ``first``."""
    n_rows, n_cols = first.max() + 1, second.max() + 1
    return np.bincount(first * n_cols + second, minlength=n_rows * n_cols).reshape(n_rows, n_cols)


def same_blocks(first: Ints, second: Ints) -> bool:
    """Whether two labellings differ only in how the blocks are numbered."""
    shared = overlap(first, second)
    return bool(np.count_nonzero(shared) == len(shared) == shared.shape[1])


def size_ranks(labels: Ints, resid: Floats) -> Ints:
    """Each block's number, from 0 by falling size. ``resid`` is the scaled pooled residual."""
    # The data break ties, so that renaming the entities does not renumber the blocks.
    spread = np.bincount(labels, resid**2) / len(labels)
    level = np.bincount(labels, resid) / len(labels)
    return np.argsort(np.lexsort((level, spread.round(9), -np.bincount(labels))))
