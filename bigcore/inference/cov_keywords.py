"""Check ``cov_type`` and ``cov_kwds`` against a panel, before any fitting."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from bigcore._util.flags import flag
from bigcore._util.typing import Ints
from bigcore.data.frames import columns_of, names_of
from bigcore.data.panel import Panel
from bigcore.inference.covariance import CovarianceOptions

_KEYWORDS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("nonrobust", "HC0", "HC1", "HC2", "HC3"), ()),
    "cluster": ("groups", "use_correction", "df_correction", "count_nested"),
    "hac-groupsum": ("maxlags", "kernel", "time", "use_correction", "df_correction"),
}
# What users of linearmodels and Stata would type.
_HINTS = {
    "robust": "HC1",
    "unadjusted": "nonrobust",
    "clustered": "cluster",
    "kernel": "hac-groupsum",
    "driscoll-kraay": "hac-groupsum",
}


def covariance_options(panel: Panel, cov_type: Any, cov_kwds: Any, use_t: Any) -> CovarianceOptions:
    """Each error lists what is allowed."""
    kind = _cov_type(cov_type)
    if cov_kwds is not None and not isinstance(cov_kwds, Mapping):
        raise ValueError(
            f"cov_kwds must be a dict, such as {{'groups': 'time'}}; got {cov_kwds!r}."
        )
    kwds = dict(cov_kwds or {})
    unknown = [key for key in kwds if key not in _KEYWORDS[kind]]
    if unknown:
        allowed = ", ".join(_KEYWORDS[kind]) or "none"
        raise ValueError(
            f"cov_type={kind!r} has no keyword {unknown[0]!r}. Its keywords are: {allowed}."
        )
    student = use_t is not None and flag("use_t", use_t)
    if not _KEYWORDS[kind]:
        return CovarianceOptions(kind, student)
    df_correction = kwds.get("df_correction") is None or flag(
        "df_correction", kwds["df_correction"]
    )
    if kind == "cluster":
        ways = _cluster_variables(panel, kwds.get("groups"))
        corrected = flag("use_correction", kwds.get("use_correction", True))
        correction, maxlags, kernel = "cluster" if corrected else "none", 0, "bartlett"
    else:
        ways = [_periods(panel, kwds.get("time"))]
        correction, maxlags, kernel = _kernel_settings(kwds, int(ways[0][0].max()) + 1)
    for codes, name in ways:
        if codes.max() == 0:
            raise ValueError(
                f"cov_type={kind!r} needs at least two values of {name}, and the data have one. "
                "Use another variable, or cov_type='HC1'."
            )
    groups, names = zip(*ways, strict=True)
    # entity_effects= and time_effects= follow a regression on dummies; the rest, reghdfe.
    absorbed, nested = panel.arrays.absorbed, kwds.get("count_nested")
    if nested is None:
        nested = absorbed.two_way and not absorbed.listed
    return CovarianceOptions(
        cov_type=kind,
        use_t=student,
        groups=groups,
        group_names=names,
        correction=correction,
        df_correction=df_correction,
        maxlags=maxlags,
        kernel=kernel,
        count_nested=flag("count_nested", nested),
        screened=True,
    )


def _cov_type(value: Any) -> str:
    typed = value.lower() if isinstance(value, str) else ""
    for kind in _KEYWORDS:
        if kind.lower() == typed:
            return kind
    hint = f" Did you mean {_HINTS[typed]!r}?" if typed in _HINTS else ""
    allowed = ", ".join(map(repr, _KEYWORDS))
    raise ValueError(f"cov_type must be one of {allowed}; got {value!r}.{hint}")


def _cluster_variables(panel: Panel, groups: Any) -> list[tuple[Ints, str]]:
    entity = (panel.arrays.entity, str(panel.entity_name))
    time = (panel.arrays.time, str(panel.time_name))
    if groups is None:
        return [entity]
    if isinstance(groups, list | tuple) and (len(groups) <= 2 or len(groups) < panel.arrays.nobs):
        ways = list(groups)
    else:
        is_matrix = np.ndim(groups) == 2 and not isinstance(groups, pd.DataFrame)
        ways = columns_of(np.asarray(groups) if is_matrix else groups)
    # The data's own names win, should some other column be called "time".
    words = {"entity": [entity], "time": [time], "both": [entity, time]}
    named = {word: way for word, way in words.items() if word not in names_of(panel.source.frame)}
    named |= {entity[1]: [entity], time[1]: [time]}
    found = []
    for way in ways if len(ways) <= 2 else []:
        if isinstance(way, str) and way in named:
            found += named[way]
        else:
            values, name = _variable(panel, way, "groups")
            found.append((pd.factorize(values)[0], name))
    if not 1 <= len(found) <= 2:
        raise ValueError(
            "groups must be one or two cluster variables, each 'entity', 'time', a column name "
            f"or one label for each of the {panel.n_input:,} input rows; got {len(ways)} items."
        )
    return found


def _variable(panel: Panel, source: Any, what: str) -> tuple[pd.Series, str]:
    """A column or per-row values, at the rows used."""
    name = getattr(source, "name", None) if pd.api.types.is_list_like(source) else source
    return panel.align(source, what), what if name is None else str(name)


def _periods(panel: Panel, time: Any) -> tuple[Ints, str]:
    own = (panel.arrays.time, str(panel.time_name))
    if time is None or (isinstance(time, str) and time == own[1]):
        return own
    values, name = _variable(panel, time, "time")
    codes, levels = pd.factorize(values, sort=True)
    pairs = np.unique(codes.astype(np.int64) * panel.arrays.n_periods + own[0])
    if len(pairs) == len(levels) == panel.arrays.n_periods:
        return own
    if isinstance(levels[0], str):
        raise ValueError(
            f"time must be numbers or dates, so that its order is certain, but {name!r} is text. "
            "Leave it out to use the panel's own periods."
        )
    return codes, name


def _kernel_settings(kwds: dict[str, Any], n_periods: int) -> tuple[str, int, str]:
    correction = kwds.get("use_correction", "cluster")
    if correction is not False and correction not in ("cluster", "hac"):
        raise ValueError(f"use_correction must be 'cluster', 'hac' or False; got {correction!r}.")
    kernel = kwds.get("kernel", "bartlett")
    if kernel not in ("bartlett", "uniform"):
        raise ValueError(f"kernel must be 'bartlett' or 'uniform'; got {kernel!r}.")
    maxlags = kwds.get("maxlags")
    if maxlags is None:  # Newey and West's rule
        maxlags = min(int(4 * (n_periods / 100) ** (2 / 9)), n_periods - 1)
    whole = isinstance(maxlags, Integral) and not isinstance(maxlags, bool)
    if not (whole and 0 <= maxlags < n_periods):
        raise ValueError(
            f"maxlags must be a whole number from 0 to {n_periods - 1}, as there are {n_periods} "
            f"periods; got {maxlags!r}."
        )
    return correction or "none", int(maxlags), kernel
