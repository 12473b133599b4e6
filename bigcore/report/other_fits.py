"""What `compare` reads from a fit of statsmodels, linearmodels or pyfixest. None is imported."""

from typing import Any

import numpy as np
import pandas as pd

from bigcore.report import columns, content
from bigcore.report.layout import Line
from bigcore.report.text import label

_COVARIANCES = {"unadjusted": "nonrobust", "iid": "nonrobust", "clustered": "cluster"}
# Least squares on the rows as they stand. Any other estimator is named.
_PLAIN = ("OLS", "WLS", "PanelOLS", "PooledOLS", "Absorbing LS", "feols")
# These report on rows and responses of their own making.
_RECODED = ("OrdinalGEE", "NominalGEE")


def read_other(name: str, res: Any, alpha: float | None) -> columns.Column:
    """Each kind is read as its own summary shows it, or is refused by name."""
    kind = type(getattr(res, "_results", res))
    packages = {base.__module__.partition(".")[0] for base in kind.__mro__}
    model = getattr(res, "model", None)
    if hasattr(res, "all_fitted_models"):
        raise ValueError(f"{name!r} holds several models. Pass those of its to_list().")
    if np.ndim(getattr(res, "params", 0)) > 1 or hasattr(res, "equation_labels"):
        raise ValueError(
            f"{name!r} ({kind.__name__}) has several equations, and compare shows one per model."
        )
    if type(model).__name__ in _RECODED:
        raise ValueError(f"{name!r} ({kind.__name__}) recodes its rows. Use its own summary().")
    if "pyfixest" in packages and hasattr(res, "_depvar"):
        dependent, table, foot = _pyfixest(res, alpha or 0.05)
    elif "linearmodels" in packages and hasattr(model, "dependent") and hasattr(res, "tstats"):
        dependent, table, foot = _linearmodels(res, alpha or 0.05)
    elif "statsmodels" in packages and hasattr(model, "endog_names") and hasattr(res, "bse"):
        dependent, table, foot = _statsmodels(res, alpha or 0.05)
    else:
        hint = " Call its fit() first." if hasattr(res, "fit") else ""
        raise TypeError(
            f"{name!r} must be a regression with standard errors, from bigcore, statsmodels, "
            f"linearmodels or pyfixest; got {kind.__name__}.{hint}"
        )
    foot["Estimator"] = None if foot["Estimator"] in _PLAIN else foot["Estimator"]
    foot = {row: value for row, value in foot.items() if pd.notna(value)}
    lines = columns.term_lines(table, alpha) + _variances(res)
    stopped = (getattr(res, "mle_retvals", None) or {}).get("converged", True)
    converged = stopped and getattr(res, "converged", True)
    return columns.Column(dependent, table, lines, foot, ["it did not converge."] * (not converged))


def _statsmodels(res: Any, alpha: float) -> tuple[Any, pd.DataFrame, dict[str, Any]]:
    model, data = res.model, getattr(res.model, "data", None)
    table = content.coefficients(res, alpha)
    kinds = [base.__name__ for base in type(model).__mro__]
    if not hasattr(res.params, "index"):
        table.index = getattr(data, "param_names", model.exog_names)
    estimator, covariance = kinds[0], getattr(res, "cov_type", None)
    groups = (getattr(res, "cov_kwds", None) or {}).get("groups")
    if "GLM" in kinds:
        estimator += f", {type(model.family).__name__}, {type(model.family.link).__name__} link"
    if "GEE" in kinds:  # its "robust" errors are clustered by its groups
        estimator += f", {type(model.cov_struct).__name__}"
        covariance, groups = "cluster" if covariance == "robust" else covariance, model.groups
    elif "MixedLM" in kinds:  # the other parameters are variances over the residual's
        table, covariance = table.iloc[: model.k_fe], "model-based"
        estimator += f", {res.method}"
    elif "QuantReg" in kinds:  # its cov_type says "nonrobust" whichever was used
        estimator, covariance = f"Quantile {res.q:g}", "kernel density"
    elif "RLM" in kinds:
        estimator, covariance = f"RLM, {res.fit_options['norm']}", res.fit_options["cov"]
    elif hasattr(res, "trimmed"):
        estimator += ", L1 penalty"
    # Other models keep the working weights of their last iteration under that name.
    given = ["var_weights", "freq_weights", *["weights"] * bool({"WLS", "GEE"} & set(kinds))]
    clusters = _cluster_names(groups, getattr(data, "frame", None))
    foot = {
        "Observations": int(res.nobs) if hasattr(res, "nobs") else None,
        "Groups": len(model.group_labels) if {"MixedLM", "GEE"} & set(kinds) else None,
        "R-squared": getattr(res, "rsquared", None),
        "Estimator": estimator,
        "Weighted": any(_differs(getattr(model, name, None), 1) for name in given),
        "Instrumented": getattr(model, "instrument", None) is not None,
        "Standard errors": _errors(covariance, clusters),
        "Offset": any(_differs(getattr(model, name, None), 0) for name in ("offset", "exposure")),
    }
    return np.ravel(model.endog_names)[0], table, foot


def _variances(res: Any) -> list[Line]:
    """A mixed model's, in the response's units and untested: zero is the edge of their range."""
    if not hasattr(res, "vcomp"):
        return []
    values = [*np.asarray(res.cov_re)[np.tril_indices(res.k_re)], *res.vcomp, res.scale]
    names = [*res.model.data.param_names[res.k_fe :], "Residual Var"]
    return [Line(name, float(value)) for name, value in zip(names, values, strict=True)]


def _linearmodels(res: Any, alpha: float) -> tuple[Any, pd.DataFrame, dict[str, Any]]:
    model, weights = res.model, res.model.weights
    values = [res.params, res.std_errors, res.tstats, res.pvalues, res.conf_int(level=1 - alpha)]
    dependent = getattr(model.dependent, "vars", None) or model.dependent.cols
    effects = [
        effect.removeprefix("Other Effect (")[:-1] if effect.endswith(")") else effect.lower()
        for effect in getattr(res, "included_effects", [])
    ]
    groups, ids = (getattr(res, "cov_config", None) or {}).get("clusters"), None
    if panel := hasattr(model.dependent, "entity_ids"):  # whose covariance keeps the groups
        estimator = getattr(getattr(res, "_deferred_cov", None), "__self__", None)
        groups, ids = getattr(estimator, "_clusters", None), model.dependent.index.to_frame()
    covariance = getattr(res, "cov_type", None) or getattr(res, "_cov_type", None)
    foot = {
        "Observations": int(res.nobs),
        "Entities": int(res.entity_info["total"]) if panel else None,
        # With effects, its plain rsquared leaves them out, where ours and statsmodels' do not.
        "R-squared": res.rsquared_inclusive if effects else res.rsquared,
        "Within R-squared": content.within_rsquared(res, effects),
        "Estimator": res.name if panel else res.method,
        "Fixed effects": ", ".join(map(label, effects or _absorbed_by(model))) or None,
        "Weighted": _differs(weights.values2d if panel else weights.ndarray, 1),
        "Instrumented": bool(getattr(getattr(model, "endog", None), "cols", None)),
        "Standard errors": _errors(covariance, _cluster_names(groups, ids)),
    }
    table = pd.DataFrame(np.column_stack(values), res.params.index, content.COLUMNS)
    return dependent[0], table, foot


def _absorbed_by(model: Any) -> list[str]:
    """The effects of an AbsorbingLS."""
    plain = getattr(model, "_absorb_inter", None)
    if plain is None:
        return []
    crossed = [":".join(map(str, [*term.cat, *term.cont])) for term in model._interaction_list]
    return [*map(str, [*plain.cat, *plain.cont]), *crossed]


def _pyfixest(res: Any, alpha: float) -> tuple[Any, pd.DataFrame, dict[str, Any]]:
    clustered = str(res._vcov_type).startswith("CRV")
    effects = [label(name.strip()) for name in res._fixef.split("+")] if res._has_fixef else []
    foot = {
        "Observations": int(res._N),
        "R-squared": res._r2,
        "Estimator": f"Quantile {res._quantile:g}" if "quantreg" in res._method else res._method,
        "Fixed effects": ", ".join(effects) or None,
        "Weighted": bool(res._has_weights),
        "Instrumented": bool(res._is_iv),
        "Standard errors": _errors(
            "cluster" if clustered else res._vcov_type_detail, res._clustervar if clustered else []
        ),
    }
    return res._depvar, res.tidy(alpha=alpha).iloc[:, :6].set_axis(content.COLUMNS, axis=1), foot


def _errors(kind: Any, clusters: list[str]) -> str | None:
    return kind and columns.errors(_COVARIANCES.get(kind.lower(), kind), clusters)


def _differs(values: Any, neutral: float) -> bool:
    return values is not None and not np.allclose(values, neutral, rtol=1e-12, atol=0)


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
