"""Make results work in stargazer and maketables, without importing either.

Both keep a registry of the classes they can read. We join it at once if the package is loaded,
and otherwise just after the user imports it.
"""

import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from math import sqrt
from types import ModuleType
from typing import Any

__all__ = ["register"]

Hook = Callable[[Any], None]


def register(results_class: type) -> None:
    """Let ``Stargazer([res])`` and ``ETable([res])`` read instances of ``results_class``."""
    hooks: dict[str, Hook] = {
        "stargazer.stargazer": partial(_join_stargazer, results_class),
        "maketables.extractors": partial(_join_maketables, results_class),
    }
    for name in [name for name in hooks if name in sys.modules]:
        _run(hooks.pop(name), sys.modules[name])
    if hooks:
        sys.meta_path.insert(0, _Finder(hooks))


def _run(hook: Hook, module: ModuleType) -> None:
    # A release with another registry must not break the user's import.
    with suppress(AttributeError):
        hook(module)


class _Finder:
    """Answers only for the modules in ``hooks``, and loads them from their usual source."""

    def __init__(self, hooks: dict[str, Hook]) -> None:
        self._hooks = hooks

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path, target) if name in self._hooks else None
        if spec is None or not isinstance(spec.loader, SourceFileLoader):
            return None
        spec.loader = _Loader(name, spec.loader.path, self._hooks[name])
        return spec


class _Loader(SourceFileLoader):
    def __init__(self, name: str, path: str, hook: Hook) -> None:
        super().__init__(name, path)
        self._hook = hook

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        _run(self._hook, module)


def _join_stargazer(results_class: type, module: Any) -> None:
    module.RESULTS_CLASSES[results_class] = _stargazer_data


def _stargazer_data(res: Any) -> dict[str, Any]:
    bounds = res.conf_int()
    return {
        "dependent_variable": res.model.endog_names,
        "cov_names": list(res.params.index),
        "cov_values": res.params,
        "cov_std_err": res.bse,
        "p_values": res.pvalues,
        "conf_int_low_values": bounds.iloc[:, 0],
        "conf_int_high_values": bounds.iloc[:, 1],
        "nobs": res.nobs,
        "r2": res.rsquared,
        "r2_adj": res.rsquared_adj,
        "degree_freedom": res.df_model,
        "degree_freedom_resid": res.df_resid,
        "resid_std_err": sqrt(res.scale),
        # An overall F test would take the searched partition as known.
        "f_statistic": None,
        "f_p_value": None,
    }


def _join_maketables(results_class: type, module: Any) -> None:
    # Its statsmodels reader takes our results as they are, but would report no fixed effects.
    class Extractor(module.StatsmodelsExtractor):
        def can_handle(self, model: Any) -> bool:
            return isinstance(model, results_class)

        def fixef_string(self, model: Any) -> str | None:
            blocks = model.blocks
            effects = [
                (model.entity_effects, blocks.index.name or "entity"),
                (model.time_effects, blocks.columns.name or "time"),
            ]
            return "+".join(str(name) for present, name in effects if present) or None

    module._EXTRACTOR_REGISTRY.insert(0, Extractor())
