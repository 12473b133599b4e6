"""Internal: the tests and intervals of `bigcore.BIGCOREResults` that take the blocks as known."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bigcore._util.notes import Note, warn
from bigcore.inference import distributions
from bigcore.inference.combinations import Combinations
from bigcore.inference.hypothesis import TTestResults, WaldTestResults
from bigcore.inference.region import ConfidenceRegion
from bigcore.inference.restrictions import Restrictions, read_restrictions, unknown_name
from bigcore.results_estimates import _Estimates

_CAVEAT = (
    "The blocks were chosen because they differ, so this test rejects too often.\n"
    "To ask whether there are blocks at all, use test_homogeneity()."
)


class _Inference(_Estimates):
    @property
    def tvalues(self) -> pd.Series:
        """Each coefficient over its standard error."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values: normal, or Student's t if ``use_t``."""
        return self._by_name(distributions.two_sided_pvalue(self.tvalues.to_numpy(), self._df()))

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence intervals that take the partition as known.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame
            Lower limits in column 0 and upper limits in column 1.

        See Also
        --------
        bootstrap : Intervals that account for the search.
        """
        margin = distributions.two_sided_critical(alpha, self._df()) * self.bse
        return pd.DataFrame({0: self.params - margin, 1: self.params + margin})

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of `params`, given the partition. NaN where `bse` is."""
        root = self._design.root
        matrix = root @ self._cov.meat @ root.T
        matrix = (matrix + matrix.T) / 2
        unknown = np.isnan(self._cov.variance)
        matrix[unknown, :] = matrix[:, unknown] = np.nan
        return pd.DataFrame(matrix, index=self._names, columns=self._names)

    def t_test(self, r_matrix: Any, *, use_t: bool | None = None) -> TTestResults:
        """Test linear restrictions one at a time, taking the partition as known.

        Parameters
        ----------
        r_matrix : array_like, tuple or str
            A matrix R for ``R @ params = 0``, a tuple ``(R, q)`` for ``R @ params = q``, or
            restrictions in words such as ``"block1:x = 1, block1:x = block2:x"``.
        use_t : bool, optional
            Use Student's t in place of the normal distribution. The default is the fit's.

        Returns
        -------
        TTestResults

        Raises
        ------
        ValueError
            If a name is unknown, or the data do not identify a restriction's left-hand side.

        Examples
        --------
        >>> import bigcore
        >>> data = bigcore.datasets.load_solow()
        >>> model = bigcore.BIGCORE.from_formula(
        ...     "log_gdp ~ log_hc + log_ck + log_ngd", data, entity="isocode", time="period"
        ... )
        >>> res = model.fit_blocks(data["log_hc"] > 0.7)
        >>> print(res.t_test("block1:log_ck = 0").pvalue < 0.05)
        True
        """
        restrictions = read_restrictions(r_matrix, self._names)
        found = Combinations(self._estimate, self._cov, restrictions)
        return TTestResults(
            found.effect, found.sd, restrictions.values, self._df(use_t), restrictions.equations()
        )

    def wald_test(
        self, r_matrix: Any, *, use_f: bool | None = None, scalar: bool = True
    ) -> WaldTestResults:
        """Test linear restrictions jointly, taking the partition as known.

        Parameters
        ----------
        r_matrix : array_like, tuple or str
            The restrictions, as for `t_test`. Those that follow from the others are dropped
            with a `RedundantRestrictionWarning`.
        use_f : bool, optional
            Report an F test in place of the chi-square test. The default is the fit's ``use_t``.
        scalar : bool
            Accepted as in statsmodels. The statistic is always a float.

        Returns
        -------
        WaldTestResults

        Notes
        -----
        Estimated blocks were chosen because they differ, so a test that they are equal rejects
        far too often. Use `test_homogeneity` to ask whether there are blocks at all.

        Examples
        --------
        >>> import bigcore
        >>> data = bigcore.datasets.load_solow()
        >>> model = bigcore.BIGCORE.from_formula(
        ...     "log_gdp ~ log_hc + log_ck + log_ngd", data, entity="isocode", time="period"
        ... )
        >>> res = model.fit_blocks(data["log_hc"] > 0.7)
        >>> res.wald_test("block1:log_ck = block2:log_ck, block1:log_hc = 2")
        Wald test
        H0: block1:log_ck - block2:log_ck = 0, block1:log_hc = 2
        chi2(2) = ..., p-value = ...
        """
        given = read_restrictions(r_matrix, self._names)
        restrictions = given.independent()
        q, df = len(restrictions.matrix), self._df(use_f)
        if q < len(given.matrix):
            text = (
                f"Only {q} of the {len(given.matrix)} restrictions are independent, so the test "
                f"has {q} degree{'s' if q > 1 else ''} of freedom."
            )
            warn([Note(text, "RedundantRestrictionWarning")])
        found = Combinations(self._estimate, self._cov, restrictions)
        wald = float(((found.whitener() @ (found.effect - restrictions.values)) ** 2).sum())
        by_block = restrictions.matrix[:, : self._design.n_varying].reshape(q, self.n_blocks, -1)
        compares = self.method != "known" and (by_block.any(axis=2).sum(axis=1) > 1).any()
        return WaldTestResults(
            statistic=wald if df is None else wald / q,
            pvalue=distributions.wald_pvalue(wald, q, df),
            df_num=q,
            df_denom=df,
            null=tuple(restrictions.equations()),
            caveat=_CAVEAT if compares else "",
        )

    def f_test(self, r_matrix: Any) -> WaldTestResults:
        """`wald_test` in its F form, with `df_resid_inference` degrees of freedom."""
        return self.wald_test(r_matrix, use_f=True)

    def test_equal_blocks(
        self, *blocks: int, terms: str | Sequence[str] | None = None
    ) -> WaldTestResults:
        """The paper's Wald test that blocks share their coefficients.

        Parameters
        ----------
        *blocks : int
            Two or more block numbers. The default is all blocks.
        terms : str or list of str, optional
            The terms to compare. The default is all that vary by block.

        Returns
        -------
        WaldTestResults

        Notes
        -----
        The p-value is valid for a known partition. Estimated blocks were chosen because they
        differ, so for them this test rejects far too often: use `test_homogeneity`.
        """
        if len(blocks) == 1 and np.ndim(blocks[0]) == 1:
            blocks = tuple(np.asarray(blocks[0]).tolist())
        codes = [self._block_code(b) for b in blocks or range(1, self.n_blocks + 1)]
        if len(set(codes)) < max(len(codes), 2):
            got = f"got {blocks}" if self.n_blocks > 1 else "this fit has one"
            raise ValueError(f"The test needs two or more different blocks; {got}.")
        known = list(self._panel.terms)
        chosen = known if terms is None else [terms] if isinstance(terms, str) else list(terms)
        if not chosen:
            raise ValueError(f"terms must name at least one of {', '.join(known)}.")
        for term in chosen:
            if term not in known:
                raise unknown_name(term, known, "block-varying term")
        pairs = [(other, known.index(term)) for other in codes[1:] for term in chosen]
        matrix = np.zeros((len(pairs), len(self._names)))
        for row, (other, j) in zip(matrix, pairs, strict=True):
            row[[codes[0] * len(known) + j, other * len(known) + j]] = 1.0, -1.0
        return self.wald_test(matrix)

    def conf_region(self, r_matrix: Any, alpha: float = 0.05) -> ConfidenceRegion:
        """The joint confidence ellipsoid of ``R @ params``, taking the partition as known.

        Parameters
        ----------
        r_matrix : array_like or str
            A matrix R of full row rank, or the combinations in words, such as
            ``"block1:x, block2:x"``. Right-hand sides play no part.
        alpha : float
            One less the confidence level.

        Returns
        -------
        ConfidenceRegion

        Examples
        --------
        >>> import bigcore
        >>> data = bigcore.datasets.load_solow()
        >>> model = bigcore.BIGCORE.from_formula(
        ...     "log_gdp ~ log_hc + log_ck + log_ngd", data, entity="isocode", time="period"
        ... )
        >>> region = model.fit_blocks(data["log_hc"] > 0.7).conf_region(
        ...     "block1:log_ck, block2:log_ck"
        ... )
        >>> region.contains(region.center), region.contains([0, 0])
        (True, False)
        """
        matrix = read_restrictions(r_matrix, self._names).matrix
        q = len(matrix)
        critical = distributions.wald_critical(alpha, q, self._df())
        restrictions = Restrictions(matrix, np.zeros(q), self._names)
        rank = len(restrictions.independent().matrix)
        if rank < q:
            raise ValueError(
                f"A confidence region needs independent combinations, and only {rank} of these "
                f"{q} are. Remove those that follow from the others."
            )
        found = Combinations(self._estimate, self._cov, restrictions)
        return ConfidenceRegion(
            found.effect, found.covariance, critical, alpha, restrictions.sides(), found.whitener()
        )

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """The coefficients as a long frame.

        Parameters
        ----------
        alpha : float
            One less the confidence level of the intervals.

        Returns
        -------
        DataFrame
            Columns block, term, estimate, std_error, statistic, pvalue, conf_low and conf_high.
            A common term's block is missing.
        """
        terms, common = list(self._panel.terms), list(self._panel.common_terms)
        numbers = [block for block in self._block_index for _ in terms] + [None] * len(common)
        limits = self.conf_int(alpha)
        columns = {
            "block": pd.array(numbers, dtype="Int64"),
            "term": terms * self.n_blocks + common,
            "estimate": self.params,
            "std_error": self.bse,
            "statistic": self.tvalues,
            "pvalue": self.pvalues,
            "conf_low": limits[0],
            "conf_high": limits[1],
        }
        return pd.DataFrame(columns).reset_index(drop=True)

    def _df(self, use_t: bool | None = None) -> int | None:
        return self.df_resid_inference if (self.use_t if use_t is None else use_t) else None
