"""The response and the weights of new rows, read as the fit's were."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import patsy

from bigcore._util.typing import Floats
from bigcore.data import arrays, frames
from bigcore.data.panel import Panel
from bigcore.data.spec import read_weights
from bigcore.exceptions import PanelDataError
from bigcore.formula.formulas import Names
from bigcore.formula.new_rows import NewRows, new_rows


def response(panel: Panel, data: Any, env: patsy.EvalEnvironment) -> Floats:
    """NaN where an input is missing."""
    frame, code, source = frames.as_frame(data), panel.endog_name, panel.source
    names = None if panel.formula is None else Names.of(code)
    if names is None or (names.bare and len(names.values) == 1):
        column = frames.lookup(frame, names.values[0] if names else code, "the response")
        values = arrays.numbers(column, True)
        if np.isinf(values).any():
            raise PanelDataError(
                f"{code!r} is infinite in some new rows. Drop them, or set them to NaN."
            )
        return values
    columns = tuple(name for name in names.values if name in frames.names_of(source.frame))
    if not columns:
        raise PanelDataError(
            f"The saved result lacks the columns that {code!r} is made from. Save it without "
            "used_only=True, or make the response a column before fitting."
        )
    # As the only regressor of a like model, it gets the fit's lags and stateful transforms.
    term, sample = f"I(1.0 * ({code}))", panel.arrays
    alone = replace(
        panel,
        arrays=replace(sample, x=sample.y[:, None], z=sample.z[:, :0], instruments=None),
        formula=f"response_ ~ 0 + {term}",
        common=None,
        terms=(code,),
        common_terms=(),
        source=replace(source, columns=columns),
    )
    return new_rows(alone, data, env).x[:, 0]


def weights(panel: Panel, rows: NewRows, given: Any) -> Floats:
    """Those given, or else the model's column of them. Ones for a model without weights."""
    if panel.arrays.weights is None:
        if given is not None:
            raise ValueError("weights= is for a model that was fitted with weights. Leave it out.")
        return np.ones(len(rows.index))
    assert rows.frame is not None
    if given is None and panel.weights_name not in frames.names_of(rows.frame):
        raise PanelDataError(
            f"The model is weighted, and the data have no column {panel.weights_name!r}. Give each "
            "new row's weight as weights=."
        )
    return given_weights(panel, rows, panel.weights_name if given is None else given)


def given_weights(panel: Panel, rows: NewRows, given: Any) -> Floats:
    """From one number, a column's name, or a value for each row."""
    if isinstance(given, Real) or getattr(given, "shape", None) == ():
        given = np.full(len(rows.index), float(given))
    elif rows.frame is None:
        given = panel.align(given, "weights").set_axis(rows.index)
    column = read_weights(
        pd.DataFrame(index=rows.index) if rows.frame is None else rows.frame, given
    )
    assert column is not None
    found = column.to_numpy()
    if (found < 0).any() or np.isinf(found).any() or (len(found) and not found.any()):
        raise PanelDataError(
            f"weights must be a positive number, or one for each of {len(found):,} rows. "
            f"{column.name!r} is negative or infinite in some, or zero in all."
        )
    return found
