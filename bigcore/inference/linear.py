"""Tests and regions for linear combinations of the coefficients, given the blocks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import linalg

from bigcore._util.notes import Note
from bigcore._util.typing import Floats
from bigcore.inference import distributions
from bigcore.inference.coefficients import Coefficients
from bigcore.inference.fit import Fit
from bigcore.inference.hypothesis import TTestResults, WaldTestResults
from bigcore.inference.instruments import overidentification
from bigcore.inference.region import ConfidenceRegion
from bigcore.inference.restrictions import Restrictions, unknown_name

CAVEAT = (
    "The blocks were chosen because they differ, so this test rejects too often.\n"
    "To ask whether there are blocks at all, use test_homogeneity()."
)


class Combinations:
    """``R β̂`` and ``R V R'``. Combinations that the data cannot speak to are refused.

    V itself squares the design's condition number, so everything goes through its root.
    """

    def __init__(self, coefficients: Coefficients, restrictions: Restrictions) -> None:
        matrix = restrictions.matrix
        self.effect: Floats = coefficients.combine(restrictions)
        self._loadings = matrix @ coefficients.root
        self._meat, self._floor = coefficients.meat, coefficients.floor
        self.covariance: Floats = self._loadings @ self._meat @ self._loadings.T
        variance = np.diag(self.covariance)
        flat = variance <= self._floor * (self._loadings**2).sum(axis=1)
        flat |= matrix[:, coefficients.degenerate].any(axis=1)
        if flat.any():
            raise ValueError(
                f"There is no usable variance for {restrictions.sides()[int(flat.argmax())]!r}: "
                "it rests on too few clusters, or on an exact fit. Try another cov_type."
            )
        self.sd: Floats = np.sqrt(variance)

    def whitener(self) -> Floats:
        """W with ``W' W = (R V R')⁻¹``, for restrictions that are independent."""
        basis, triangle = linalg.qr(self._loadings.T, mode="economic")
        values, vectors = linalg.eigh(basis.T @ self._meat @ basis)
        usable = int((values > max(self._floor, 1e-12 * values[-1])).sum())
        if usable < len(values):
            raise ValueError(
                f"The covariance supports only {usable} of these {len(values)} restrictions "
                "jointly, as happens with few clusters. Test fewer, or use another cov_type."
            )
        return linalg.solve_triangular(triangle, vectors / np.sqrt(values)).T


def t_test(coefficients: Coefficients, r_matrix: Any, use_t: bool | None) -> TTestResults:
    restrictions = coefficients.read(r_matrix)
    found = Combinations(coefficients, restrictions)
    return TTestResults(
        found.effect,
        found.sd,
        restrictions.values,
        coefficients.df(use_t),
        restrictions.equations(),
    )


def wald_test(
    coefficients: Coefficients, r_matrix: Any, use_f: bool | None
) -> tuple[WaldTestResults, list[Note]]:
    given = coefficients.read(r_matrix)
    restrictions = given.independent()
    q, df = len(restrictions.matrix), coefficients.df(use_f)
    notes = []
    if q < len(given.matrix):
        text = (
            f"Only {q} of the {len(given.matrix)} restrictions are independent, so the test "
            f"has {q} degree{'s' if q > 1 else ''} of freedom."
        )
        notes.append(Note(text, "RedundantRestrictionWarning"))
    found = Combinations(coefficients, restrictions)
    wald = float(((found.whitener() @ (found.effect - restrictions.values)) ** 2).sum())
    result = WaldTestResults(
        statistic=wald if df is None else wald / q,
        pvalue=distributions.wald_pvalue(wald, q, df),
        df_num=q,
        df_denom=df,
        null=tuple(restrictions.equations()),
        caveat=CAVEAT if coefficients.compares_searched_blocks(restrictions.matrix) else "",
    )
    return result, notes


def overidentification_test(fit: Fit) -> WaldTestResults:
    options = fit.record.covariance
    statistic, df = overidentification(fit.estimate, options)
    author = "Sargan" if options.cov_type == "nonrobust" else "Hansen"
    return WaldTestResults(
        statistic=statistic,
        pvalue=distributions.wald_pvalue(statistic, df, None),
        df_num=df,
        df_denom=None,
        null=("the instruments are unrelated to the error in every block",),
        title=f"{author}'s test of overidentifying restrictions",
    )


def equal_blocks(fit: Fit, blocks: Sequence[Any], terms: str | Sequence[str] | None) -> Floats:
    """The restrictions that say that these blocks share these terms' coefficients."""
    n_blocks = fit.design.n_blocks
    if len(blocks) == 1 and np.ndim(blocks[0]) == 1:
        blocks = tuple(np.asarray(blocks[0]).tolist())
    codes = [fit.block_code(b) for b in blocks or range(1, n_blocks + 1)]
    if len(set(codes)) < max(len(codes), 2):
        got = f"got {blocks}" if n_blocks > 1 else "this fit has one"
        raise ValueError(f"The test needs two or more different blocks; {got}.")
    known = list(fit.panel.terms)
    if not known:
        raise ValueError("These blocks differ only in level. See block_levels for their tests.")
    chosen = known if terms is None else [terms] if isinstance(terms, str) else list(terms)
    if not chosen:
        raise ValueError(f"terms must name at least one of {', '.join(known)}.")
    for term in chosen:
        if term not in known:
            raise unknown_name(term, known, "block-varying term")
    pairs = [(other, known.index(term)) for other in codes[1:] for term in chosen]
    if (ties := fit.design.ties) is not None:  # one pair for each coefficient that is not the first
        free = {(ties[b, j], j): (b, j) for b, j in pairs[::-1] if ties[b, j] != ties[codes[0], j]}
        pairs = sorted(free.values()) or pairs[:1]
    matrix = np.zeros((len(pairs), len(fit.names)))
    for row, (other, j) in zip(matrix, pairs, strict=True):
        row[[codes[0] * len(known) + j, other * len(known) + j]] = 1.0, -1.0
    return matrix


def conf_region(coefficients: Coefficients, r_matrix: Any, alpha: float) -> ConfidenceRegion:
    matrix = coefficients.read(r_matrix).matrix
    q = len(matrix)
    critical = distributions.wald_critical(alpha, q, coefficients.df())
    restrictions = Restrictions(matrix, np.zeros(q), coefficients.names)
    rank = len(restrictions.independent().matrix)
    if rank < q:
        raise ValueError(
            f"A confidence region needs independent combinations, and only {rank} of these "
            f"{q} are. Remove those that follow from the others."
        )
    found = Combinations(coefficients, restrictions)
    return ConfidenceRegion(
        found.effect, found.covariance, critical, alpha, restrictions.sides(), found.whitener()
    )
