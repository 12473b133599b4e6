"""The table, tests and regions that every kind of result has."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from bigcore._util.flags import flag, optional_flag
from bigcore._util.notes import warn
from bigcore.inference import delta, distributions, linear
from bigcore.inference.coefficients import Coefficients
from bigcore.inference.hypothesis import TTestResults, WaldTestResults
from bigcore.inference.region import ConfidenceRegion
from bigcore.report.third_party import Tabulable, prefer_maketables_protocol


class InferenceMethods(Tabulable):
    """A result gets these by setting ``_coefficients``. Every accessor returns a copy."""

    _coefficients: Coefficients

    @property
    def params(self) -> pd.Series:
        """The coefficients, like ``"block1:x"`` if by block, then common ones. NaN if unknown."""
        return pd.Series(self._coefficients.params, self._coefficients.names, copy=True)

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`."""
        return pd.Series(self._coefficients.bse, self._coefficients.names, copy=True)

    @property
    def tvalues(self) -> pd.Series:
        """Each coefficient over its standard error."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values: normal, or Student's t if ``use_t``."""
        prefer_maketables_protocol()
        pvalues = distributions.two_sided_pvalue(self.tvalues.to_numpy(), self._coefficients.df())
        return pd.Series(pvalues, self._coefficients.names)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """``1 - alpha`` intervals, in columns 0 and 1."""
        margin = distributions.two_sided_critical(alpha, self._coefficients.df()) * self.bse
        return pd.DataFrame({0: self.params - margin, 1: self.params + margin})

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of `params`. NaN where `bse` is."""
        names = self._coefficients.names
        return pd.DataFrame(self._coefficients.covariance(), names, names)

    def t_test(self, r_matrix: Any, *, use_t: bool | None = None) -> TTestResults:
        """Test linear restrictions one at a time. Those that the data cannot test are refused.

        Parameters
        ----------
        r_matrix : array_like, tuple or str
            A matrix R for ``R @ params = 0``, a tuple ``(R, q)`` for ``R @ params = q``, or
            restrictions in words such as ``"block1:x = 1, block1:x = block2:x"``.
        use_t : bool, optional
            Use Student's t in place of the normal distribution. The default is the fit's.
        """
        return linear.t_test(self._coefficients, r_matrix, optional_flag("use_t", use_t))

    def wald_test(
        self, r_matrix: Any, *, use_f: bool | None = None, scalar: bool = True
    ) -> WaldTestResults:
        """Test linear restrictions jointly. Between searched blocks it rejects far too often.

        Parameters
        ----------
        r_matrix : array_like, tuple or str
            The restrictions, as for `t_test`. Those that follow from the others are dropped
            with a `RedundantRestrictionWarning`.
        use_f : bool, optional
            Report an F test in place of the chi-square test. The default is the fit's ``use_t``.
        scalar : bool
            Accepted as in statsmodels. The statistic is always a float.
        """
        flag("scalar", scalar)
        use_f = optional_flag("use_f", use_f)
        result, notes = linear.wald_test(self._coefficients, r_matrix, use_f)
        warn(notes)
        return result

    def f_test(self, r_matrix: Any) -> WaldTestResults:
        """`wald_test` in its F form, with the degrees of freedom that ``use_t`` would give."""
        return self.wald_test(r_matrix, use_f=True)

    def delta_method(
        self, function: Callable[[pd.Series], Any], *, by_block: bool = True, alpha: float = 0.05
    ) -> pd.DataFrame:
        """A smooth function of the coefficients, with standard errors by the delta method.

        Parameters
        ----------
        function : callable
            Takes a Series of coefficients. Returns a number, or a dict or Series of several.
        by_block : bool
            Apply it to each block's coefficients and the common ones, named by term. If False,
            apply it once, to `params`, as is always done for a result without blocks.
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame
            A row per block and value, with the numeric columns of `tidy`.

        Examples
        --------
        >>> import bigcore
        >>> data = bigcore.datasets.load_solow()
        >>> model = bigcore.BIGCORE.from_formula(
        ...     "log_gdp ~ log_hc + log_ck + log_ngd", data, entity="isocode", time="period"
        ... )
        >>> res = model.fit_blocks(data["log_hc"] > 0.7)
        >>> res.delta_method(lambda b: b["log_ck"] / (1 + b["log_ck"])).shape
        (2, 6)
        """
        return delta.delta_method(self._coefficients, function, flag("by_block", by_block), alpha)

    def conf_region(self, r_matrix: Any, alpha: float = 0.05) -> ConfidenceRegion:
        """The joint ``1 - alpha`` ellipsoid of ``R @ params``.

        ``r_matrix`` has full row rank, or gives the combinations in words, such as
        ``"block1:x, block2:x"``. Right-hand sides play no part.
        """
        return linear.conf_region(self._coefficients, r_matrix, alpha)
