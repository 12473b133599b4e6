"""The rank rule: a combination of columns is zero if rounding alone could have made it.

With ``e[j]`` the norm of column j's rounding errors, ``X @ v`` counts as zero where its norm is at
most that of ``e * v``. The errors are those of storage in fewer than 64 bits. Each factorization
adds a floor for its own arithmetic.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bigcore._util.typing import Floats


@dataclass(frozen=True, eq=False)
class Rounding:
    """A bound on the error in each value of some arrays. False if all of them are exact.

    An array is known by identity, so one that replaces it, in other units, inherits nothing.
    """

    known: tuple[tuple[Floats, Floats], ...] = ()

    @classmethod
    def given(cls, pairs: Iterable[tuple[Floats, Floats | None]]) -> "Rounding":
        """From arrays, each with its errors."""
        return cls(tuple((values, e) for values, e in pairs if e is not None and e.any()))

    def __bool__(self) -> bool:
        return bool(self.known)

    def of(self, values: Floats) -> Floats:
        """The errors of this very array, or zeros."""
        found = (errors for array, errors in self.known if array is values)
        return next(found, np.broadcast_to(0.0, values.shape))


def inherited(combinations: Floats, errors: Floats) -> Floats:
    """The norm that rounding may give to combinations of the columns, which run along axis 0."""
    return np.asarray(np.sqrt(((combinations * errors) ** 2).sum(axis=0)))


def split(root: Floats, errors: Floats) -> tuple[Floats, Floats] | None:
    """Rotations of an orthonormal ``X @ root`` to its real directions, and to those of rounding.

    None if all are real.
    """
    if not errors.any() or np.linalg.norm(inherited(root, errors[:, None])) < 1:
        return None
    _, shares, right = np.linalg.svd(errors[:, None] * root, full_matrices=False)
    return (right[shares < 1].T, right[shares >= 1].T) if shares[0] >= 1 else None
