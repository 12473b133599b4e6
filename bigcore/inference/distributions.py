"""Tail areas and critical values. ``df=None`` is the large-sample limit: normal or chi-square.

These use `scipy.special`, because `scipy.stats` takes longer to import than a fit takes to run.
"""

from numbers import Real
from typing import Any

import numpy as np
from scipy import special


def check_alpha(alpha: Any) -> float:
    if isinstance(alpha, bool) or not isinstance(alpha, Real) or not 0 < float(alpha) < 1:
        raise ValueError(
            f"alpha must lie between 0 and 1, such as 0.05 for 95% confidence; got {alpha!r}."
        )
    return float(alpha)


def two_sided_pvalue(statistic: Any, df: float | None) -> Any:
    lower = -np.abs(statistic)
    return 2 * (special.ndtr(lower) if df is None else special.stdtr(df, lower))


def two_sided_critical(alpha: float, df: Any) -> Any:
    half = check_alpha(alpha) / 2
    return -(special.ndtri(half) if df is None else special.stdtrit(df, half))


def wald_pvalue(statistic: float, q: int, df: float | None) -> float:
    """The tail of a quadratic form in q estimates: chi-square, or q times F."""
    return float(
        special.chdtrc(q, statistic) if df is None else special.fdtrc(q, df, statistic / q)
    )


def wald_critical(alpha: float, q: int, df: float | None) -> float:
    alpha = check_alpha(alpha)
    return float(special.chdtri(q, alpha) if df is None else q * special.fdtri(q, df, 1 - alpha))
