"""How two partitions of the same rows overlap."""

import numpy as np

from bigcore._util.typing import Ints


def overlap(first: Ints, second: Ints) -> Ints:
    """The number of rows in each pair of blocks, with a row for each block of ``first``."""
    n_rows, n_cols = first.max() + 1, second.max() + 1
    return np.bincount(first * n_cols + second, minlength=n_rows * n_cols).reshape(n_rows, n_cols)
