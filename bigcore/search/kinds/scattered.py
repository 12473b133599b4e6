"""Two regressions among cells whose labels follow no pattern."""

import numpy as np
from scipy.special import entr

from bigcore._util.typing import Bools, Floats
from bigcore.search.state import ROUNDS

# Two lines are fitted to about this many rows at most.
_ENOUGH = 2000


def two_lines(x: Floats, errors: Floats, directions: Floats) -> tuple[float, Bools]:
    """The log odds that two regressions gain on one, net of their labels, and each row's side.

    The starts are the errors' signs, alone and times each of the (n, D) directions.
    """
    step = 1 + len(x) // _ENOUGH
    some, values, n_terms = x[::step], errors[::step], x.shape[1]
    signs = np.column_stack([np.ones(len(some)), np.sign(directions[::step, -1:])]).T
    sides = signs * values > 0
    both = np.column_stack([some, values])
    products = (some[:, :, None] * both[:, None, :]).reshape(len(some), -1)
    total, ridge = products.sum(axis=0), 1e-6 * np.eye(n_terms)
    for _ in range(ROUNDS):
        sums = sides @ products
        sums = np.stack([sums, total - sums]).reshape(2, len(sides), n_terms, -1)
        coef = np.linalg.solve(sums[..., :-1] + ridge, sums[..., -1:])[..., 0]
        squares = (values - coef @ some.T) ** 2
        sides = squares[0] < squares[1]
    share, left = sides.mean(axis=1), squares.min(axis=0).mean(axis=1)
    gains = -0.5 * np.log(left / (np.mean(values**2) + 1e-300) + 1e-9)
    gains -= entr(share) + entr(1 - share)
    best = int(gains.round(9).argmax())
    misses = np.abs(errors - coef[:, best] @ x.T)
    return float(len(x) * gains[best]), misses[0] < misses[1]
