"""Make results work in stargazer and maketables, without importing either.

Each package picks a reader from a registry. A result joins the registry at the moment that the
package looks at it, so the order of the imports does not matter.
"""

import sys
from math import sqrt
from typing import Any

import pandas as pd

from bigcore.report.content import starred

_STATISTICS = {
    "N": "nobs",
    "n_blocks": "n_blocks",
    "verdict": "verdict",
    "se_type": "cov_type",
    "r2": "rsquared",
    "adj_r2": "rsquared_adj",
    "r2_within": "rsquared_within",
    "ll": "llf",
    "aic": "aic",
    "bic": "bic",
    "df_model": "df_model",
    "df_resid": "df_resid",
}


class Tabulable:
    """What stargazer and maketables ask of a result."""

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        # stargazer has no protocol. It looks up ``model.__class__`` in this dict, and asks no more.
        registry = getattr(sys.modules.get("stargazer.stargazer"), "RESULTS_CLASSES", {})
        registry.setdefault(Tabulable, _stargazer_data)
        return type(self)

    @property
    def __maketables_coef_table__(self: Any) -> pd.DataFrame:
        columns = {"b": self.params, "se": self.bse, "t": self.tvalues, "p": _starring(self)}
        for level in (95, 90):
            bounds = self.conf_int(1 - level / 100)
            columns |= {f"ci{level}l": bounds[0], f"ci{level}u": bounds[1]}
        return pd.DataFrame(columns)

    @property
    def __maketables_depvar__(self: Any) -> str:
        return str(self.model.endog_names)

    @property
    def __maketables_fixef_string__(self: Any) -> str | None:
        names = {"entity": self._panel.entity_name, "time": self._panel.time_name}
        return "+".join(str(names.get(name) or name) for name in self.absorbed) or None

    @property
    def __maketables_vcov_info__(self: Any) -> dict[str, Any]:
        names = self._record.covariance.group_names if self.cov_type == "cluster" else ()
        return {"vcov_type": self.cov_type, "clustervar": "+".join(names) or None}

    def __maketables_stat__(self, key: str) -> Any:
        return getattr(self, _STATISTICS[key], None) if key in _STATISTICS else None


def prefer_maketables_protocol() -> None:
    """Have maketables read results by its protocol, if it is loaded.

    It tries its statsmodels reader first, which accepts anything with ``params``, ``bse`` and
    ``pvalues`` and reports no fixed effects. So ``pvalues`` calls this when that reader probes it.
    """
    module = sys.modules.get("maketables.extractors")
    registry = getattr(module, "_EXTRACTOR_REGISTRY", None)
    plugin = getattr(module, "PluginExtractor", None)
    if registry is None or plugin is None or any(hasattr(r, "for_bigcore") for r in registry):
        return
    reader = plugin()
    reader.for_bigcore, reader.can_handle = True, _is_ours
    registry.insert(0, reader)


def _is_ours(model: Any) -> bool:
    return isinstance(model, Tabulable)


def _starring(res: Any) -> pd.Series:
    """Both packages make stars of p-values, so they get none that our own tables would not star."""
    return res.pvalues if starred(res) else res.pvalues * float("nan")


def _stargazer_data(res: Any) -> dict[str, Any]:
    bounds = res.conf_int()
    return {
        "dependent_variable": res.model.endog_names,
        "cov_names": list(res.params.index),
        "cov_values": res.params,
        "cov_std_err": res.bse,
        # stargazer gives NaN three stars.
        "p_values": {name: None if pd.isna(p) else p for name, p in _starring(res).items()},
        "conf_int_low_values": bounds.iloc[:, 0],
        "conf_int_high_values": bounds.iloc[:, 1],
        "nobs": res.nobs,
        "r2": getattr(res, "rsquared", None),
        "r2_adj": getattr(res, "rsquared_adj", None),
        "degree_freedom": getattr(res, "df_model", None),
        "degree_freedom_resid": getattr(res, "df_resid", None),
        "resid_std_err": sqrt(res.scale) if hasattr(res, "df_resid") else None,
        # An overall F test would take the searched partition as known.
        "f_statistic": None,
        "f_p_value": None,
    }
