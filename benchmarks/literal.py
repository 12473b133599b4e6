"""The paper's ADMM as it is printed, the yardstick for the compiled solver."""

import numpy as np
from scipy import linalg, sparse

from bigcore._util.typing import Floats


def differences(size: int) -> sparse.csr_matrix:
    first, second = np.triu_indices(size, 1)
    identity = sparse.identity(size, format="csr")
    return identity[first] - identity[second]


def scad(xi: Floats, level: float, a: float = 3.7) -> Floats:
    norm = np.maximum(np.linalg.norm(xi, axis=1), 1e-300)
    inner = np.maximum(1 - level / norm, 0)
    middle = np.maximum(1 - a * level / (a - 1) / norm, 0) / (1 - 1 / (a - 1))
    return np.where(norm <= 2 * level, inner, np.where(norm <= a * level, middle, 1))[:, None] * xi


class Literal:
    """Sparse difference matrices, NumPy thresholding and a precomputed dense inverse."""

    def __init__(self, y: Floats, x: Floats, start: Floats) -> None:
        """``y`` is (N, T); ``x`` and ``start`` are (P, N, T)."""
        self.n_terms, n, t = x.shape
        graphs = [
            sparse.kron(differences(n), sparse.identity(t)),
            sparse.kron(sparse.identity(n), differences(t)),
        ]
        self.d = [sparse.kron(g, sparse.identity(self.n_terms), format="csr") for g in graphs]
        self.transposed = [d.T.tocsr() for d in self.d]
        design = sparse.block_diag(list(x.reshape(self.n_terms, -1).T[:, None]), format="csr")
        self.xy = design.T @ y.ravel()
        normal = design.T @ design + sum(d.T @ d for d in self.d)
        self.inverse = linalg.inv(normal.toarray(), overwrite_a=True, check_finite=False)
        self.b = start.transpose(1, 2, 0).ravel()
        self.duals = [np.zeros(d.shape[0]) for d in self.d]

    def step(self, *levels: float) -> None:
        right = self.xy.copy()
        for d, back, dual, level in zip(self.d, self.transposed, self.duals, levels, strict=True):
            difference = d @ self.b
            rho = scad((difference + dual).reshape(-1, self.n_terms), level).ravel()
            dual += difference - rho
            right += back @ (rho - dual)
        self.b = self.inverse @ right
