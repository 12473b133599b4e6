"""What `compare` reads from a fit of statsmodels, linearmodels or pyfixest. None is imported."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bigcore.report import content
from bigcore.report.text import label

_COVARIANCES = {"unadjusted": "nonrobust", "iid": "nonrobust", "clustered": "cluster"}


class Traits(NamedTuple):
    """What the table says below a model's coefficients."""

    nobs: Any
    covariance: Any
    clusters: Sequence[Any] = ()
    rsquared: Any = None
    within: Any = None
    effects: Sequence[str] = ()
    weighted: Any = False
    instrumented: bool = False
    bias_correction: str | None = None
    verdict: str | None = None

    @property
    def errors(self) -> str | None:
        if self.covariance is None:
            return None
        kind = _COVARIANCES.get(str(self.covariance).lower(), str(self.covariance))
        ways = " and ".join(map(label, self.clusters))
        return f"cluster: {ways}" if kind == "cluster" and ways else kind


class OtherFit(NamedTuple):
    dependent: Any
    # A row per term: estimate, standard error, statistic, p-value, and the interval's limits.
    coefficients: pd.DataFrame
    traits: Traits


def read_other(name: str, res: Any, alpha: float) -> OtherFit:
    if hasattr(res, "all_fitted_models"):
        raise ValueError(f"{name!r} holds several models. Pass those of its to_list().")
    if hasattr(res, "_depvar") and hasattr(res, "coef"):
        return _pyfixest(res, alpha)
    errors = any(hasattr(res, attribute) for attribute in ("bse", "std_errors"))
    if not (errors and all(hasattr(res, part) for part in ("params", "pvalues", "model"))):
        hint = " Call its fit() first." if hasattr(res, "fit") else ""
        raise TypeError(
            f"{name!r} must be a fit of bigcore, statsmodels, linearmodels or pyfixest; got "
            f"{type(res).__name__}.{hint}"
        )
    if np.ndim(res.params) != 1:
        raise ValueError(f"{name!r} has several equations, and compare shows one per model.")
    return (_linearmodels if hasattr(res, "std_errors") else _statsmodels)(res, alpha)


def _statsmodels(res: Any, alpha: float) -> OtherFit:
    model = res.model
    names = res.params.index if hasattr(res.params, "index") else model.exog_names
    values = [res.params, res.bse, res.tvalues, res.pvalues, res.conf_int(alpha=alpha)]
    groups = (getattr(res, "cov_kwds", None) or {}).get("groups")
    traits = Traits(
        nobs=getattr(res, "nobs", None),
        covariance=getattr(res, "cov_type", None),
        clusters=_cluster_names(groups, getattr(getattr(model, "data", None), "frame", None)),
        rsquared=getattr(res, "rsquared", None),
        weighted=hasattr(model, "wexog") and np.ptp(getattr(model, "weights", 1.0)) > 0,
    )
    return OtherFit(np.ravel(model.endog_names)[0], _frame(values, names), traits)


def _linearmodels(res: Any, alpha: float) -> OtherFit:
    model, weights = res.model, res.model.weights
    values = [res.params, res.std_errors, res.tstats, res.pvalues, res.conf_int(level=1 - alpha)]
    dependent = getattr(model.dependent, "vars", None) or model.dependent.cols
    effects = [e.lower().partition(" ")[0] for e in getattr(res, "included_effects", [])]
    groups, ids = (getattr(res, "cov_config", None) or {}).get("clusters"), None
    if hasattr(model.dependent, "entity_ids"):  # a panel model, whose covariance keeps the groups
        estimator = getattr(getattr(res, "_deferred_cov", None), "__self__", None)
        groups, ids = getattr(estimator, "_clusters", None), model.dependent.index.to_frame()
    traits = Traits(
        nobs=res.nobs,
        covariance=getattr(res, "cov_type", None) or getattr(res, "_cov_type", None),
        clusters=_cluster_names(groups, ids),
        # With effects, its plain rsquared leaves them out, where ours and statsmodels' do not.
        rsquared=res.rsquared_inclusive if effects else res.rsquared,
        within=content.within_rsquared(res, effects),
        effects=effects or _absorbed_by(model),
        weighted=np.ptp(weights.values2d if hasattr(weights, "values2d") else weights.ndarray) > 0,
        instrumented=bool(getattr(getattr(model, "endog", None), "cols", None)),
    )
    return OtherFit(dependent[0], _frame(values, res.params.index), traits)


def _absorbed_by(model: Any) -> list[str]:
    """The effects of an AbsorbingLS."""
    plain = getattr(model, "_absorb_inter", None)
    if plain is None:
        return []
    crossed = [":".join(map(str, [*term.cat, *term.cont])) for term in model._interaction_list]
    return [*map(str, [*plain.cat, *plain.cont]), *crossed]


def _pyfixest(res: Any, alpha: float) -> OtherFit:
    table = res.tidy(alpha=alpha)
    clustered = str(res._vcov_type).startswith("CRV")
    traits = Traits(
        nobs=res._N,
        covariance="cluster" if clustered else res._vcov_type_detail,
        clusters=res._clustervar if clustered else (),
        rsquared=res._r2 if np.isfinite(res._r2) else None,
        effects=[name.strip() for name in res._fixef.split("+")] if res._has_fixef else (),
        weighted=res._has_weights,
        instrumented=res._is_iv,
    )
    return OtherFit(res._depvar, _frame([table.iloc[:, :6]], table.index), traits)


def _frame(values: list[Any], names: Any) -> pd.DataFrame:
    return pd.DataFrame(np.column_stack(values), list(names))


def _cluster_names(groups: Any, frame: Any) -> list[str]:
    """These packages keep only the labels: name a column that groups rows alike, or count them."""
    if groups is None:
        return []
    found = []
    for _, way in pd.DataFrame(np.asarray(groups)).items():
        codes, levels = pd.factorize(way)
        alike = (
            str(name)
            for name, column in (frame.items() if isinstance(frame, pd.DataFrame) else ())
            if len(column) == len(codes) > len(levels) and _same_groups(column, codes)
        )
        found.append(next(alike, f"{len(levels):,} groups"))
    return found[:2]


def _same_groups(column: pd.Series, codes: Any) -> bool:
    try:
        return np.array_equal(pd.factorize(column)[0], codes)
    except TypeError:  # a column of lists
        return False
