"""What ``t_test``, ``wald_test`` and ``f_test`` return."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bigcore._util.console import printable
from bigcore._util.typing import Floats
from bigcore.inference.distributions import two_sided_critical, two_sided_pvalue
from bigcore.inference.notes import listing


@dataclass(frozen=True, repr=False, eq=False)
class TTestResults:
    """Separate tests of one or more linear restrictions.

    Attributes
    ----------
    effect, sd : ndarray
        Each restriction's left-hand side at the estimates, and its standard error.
    value : ndarray
        Each right-hand side.
    statistic, tvalue, pvalue : float or ndarray
        Floats for a single restriction. The p-value is two-sided.
    df_denom : int or None
        The degrees of freedom of Student's t, or None for the normal distribution.
    names : list of str
        The restrictions in words.
    """

    effect: Floats
    sd: Floats
    value: Floats
    df_denom: int | None
    names: list[str]

    @property
    def distribution(self) -> str:
        """``"norm"`` or ``"t"``."""
        return "norm" if self.df_denom is None else "t"

    @property
    def statistic(self) -> Any:
        """The effect less its null value, in standard errors."""
        return ((self.effect - self.value) / self.sd).squeeze()[()]

    tvalue = statistic

    @property
    def pvalue(self) -> Any:
        """The two-sided p-value."""
        return two_sided_pvalue(self.statistic, self.df_denom)

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """Lower and upper limits for each ``effect``, one row per restriction."""
        margin = two_sided_critical(alpha, self.df_denom) * self.sd
        return np.column_stack([self.effect - margin, self.effect + margin])

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each restriction, with statsmodels' column names."""
        letter = "z" if self.df_denom is None else "t"
        columns = ["coef", "std err", letter, f"P>|{letter}|", "Conf. Int. Low", "Conf. Int. Upp."]
        parts = [self.effect, self.sd, self.statistic, self.pvalue, self.conf_int(alpha)]
        return pd.DataFrame(np.column_stack(parts), index=self.names, columns=columns)

    def summary(self, alpha: float = 0.05) -> str:
        """The table as text."""
        return printable(self.summary_frame(alpha).to_string(float_format="{:.4g}".format))

    def __repr__(self) -> str:
        return self.summary()


@dataclass(frozen=True, repr=False)
class WaldTestResults:
    """A joint test of linear restrictions.

    Attributes
    ----------
    statistic, pvalue : float
        The chi-square or F statistic and its upper tail area.
    df_num : int
        The number of independent restrictions.
    df_denom : int or None
        The denominator degrees of freedom of an F test, or None for a chi-square test.
    null : tuple of str
        The restrictions in words.
    caveat : str
        Why the p-value may be too small, or an empty string.
    title : str
        The name of the test.
    """

    statistic: float
    pvalue: float
    df_num: int
    df_denom: int | None
    null: tuple[str, ...]
    caveat: str = ""
    title: str = "Wald test"

    @property
    def distribution(self) -> str:
        """``"chi2"`` or ``"F"``."""
        return "chi2" if self.df_denom is None else "F"

    @property
    def fvalue(self) -> float:
        """The statistic in its F form."""
        return self.statistic / self.df_num if self.df_denom is None else self.statistic

    def summary(self) -> str:
        """The null hypothesis, the statistic and its distribution as text."""
        df = str(self.df_num) if self.df_denom is None else f"{self.df_num}, {self.df_denom}"
        lines = [
            self.title,
            f"H0: {listing(self.null)}",
            f"{self.distribution}({df}) = {self.statistic:.4f}, p-value = {self.pvalue:.4g}",
        ]
        return printable("\n".join([*lines, self.caveat]).rstrip())

    def __repr__(self) -> str:
        return self.summary()
