"""Models and results from what was saved.

Pickles of 0.1.0 name the two ``*_from_state`` functions, so those must never move.
"""

import os
from dataclasses import replace
from typing import Any

from bigcore.entity_results import entity_results
from bigcore.held_results import HeldOutResults
from bigcore.io import archive, schema
from bigcore.io.codec import State
from bigcore.model import BIGCORE
from bigcore.results import BIGCOREResults


def model_from_state(state: State) -> BIGCORE:
    return BIGCORE._from_panel(schema.read_model(state))


def results_from_state(state: State) -> Any:
    panel, record = schema.read_result(state)
    build = BIGCOREResults if record.by_entity is None else entity_results
    res = build(BIGCORE._from_panel(panel), replace(record, held_out=None))
    return res if record.held_out is None else HeldOutResults(res, record.held_out)


def load(path: str | os.PathLike[str]) -> Any:
    """Read a result that `BIGCOREResults.save` wrote.

    Parameters
    ----------
    path : str or path-like
        The file.

    Returns
    -------
    BIGCOREResults
        Or the held-out, mean group or random-coefficient result, if one of those was saved.

    Raises
    ------
    ResultsFileError
        If the file is damaged, is not a bigcore result, or comes from a newer release.

    Notes
    -----
    The file holds the formula, which is Python code that ``predict`` runs on new data. Use
    only files whose source you trust.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import bigcore
    >>> data = bigcore.datasets.load_solow()
    >>> model = bigcore.BIGCORE.from_formula(
    ...     "log_gdp ~ log_hc", data, entity="isocode", time="period"
    ... )
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "solow.bigcore")
    ...     model.fit_blocks("period").save(path)
    ...     bigcore.load(path)
    <BIGCOREResults: log_gdp, 9 blocks, 837 observations, oracle estimator>
    """
    return archive.read(path, results_from_state)
