"""An inner product for compiled kernels."""

from bigcore._util.compile import helper
from bigcore._util.typing import Floats


@helper
def dot(left: Floats, right: Floats) -> float:
    """Over the length of ``left``, in four sums that do not wait for each other."""
    a = b = c = d = 0.0
    quads = len(left) // 4
    for j in range(quads):
        a += left[4 * j] * right[4 * j]
        b += left[4 * j + 1] * right[4 * j + 1]
        c += left[4 * j + 2] * right[4 * j + 2]
        d += left[4 * j + 3] * right[4 * j + 3]
    for j in range(4 * quads, len(left)):
        a += left[j] * right[j]
    return (a + b) + (c + d)
