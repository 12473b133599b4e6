"""Panel regressions whose coefficients are constant on unknown blocks of cells.

Examples
--------
>>> import bigcore
>>> import bigcore.formula.api as bcf
>>> data = bigcore.datasets.load_solow()
>>> formula = "log_gdp ~ log_hc + log_ck + log_ngd"
>>> res = bcf.bigcore(formula, data, entity="isocode", time="period").fit(n_blocks=2)
>>> res.block_params.shape
(2, 4)
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from bigcore._version import __version__
from bigcore.exceptions import (
    ApproximateBlocksWarning,
    BigcoreWarning,
    ConvergenceWarning,
    FewClustersWarning,
    GridEdgeWarning,
    IdentificationWarning,
    PanelDataError,
    PanelDataWarning,
    RedundantRestrictionWarning,
    ResultsFileError,
    WeakInstrumentsWarning,
)

if TYPE_CHECKING:
    from bigcore import datasets, formula, simulation
    from bigcore._state import load
    from bigcore.model import BIGCORE
    from bigcore.report.compare import compare
    from bigcore.results import BIGCOREResults

__all__ = [
    "BIGCORE",
    "ApproximateBlocksWarning",
    "BIGCOREResults",
    "BigcoreWarning",
    "ConvergenceWarning",
    "FewClustersWarning",
    "GridEdgeWarning",
    "IdentificationWarning",
    "PanelDataError",
    "PanelDataWarning",
    "RedundantRestrictionWarning",
    "ResultsFileError",
    "WeakInstrumentsWarning",
    "__version__",
    "compare",
    "datasets",
    "formula",
    "load",
    "simulation",
]

# These load on first use, which keeps `import bigcore` free of pandas and Patsy.
_SUBPACKAGES = ("datasets", "formula", "simulation")
_HOMES = {
    "BIGCORE": "model",
    "BIGCOREResults": "results",
    "compare": "report.compare",
    "load": "_state",
}


def __getattr__(name: str) -> object:
    if name in _SUBPACKAGES:
        return _import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(_import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
