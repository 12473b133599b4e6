"""The response and the weights of new rows, read as the fit's were."""

from dataclasses import replace
from typing import Any

import numpy as np
import patsy

from bigcore._util.typing import Floats
from bigcore.data import arrays, frames
from bigcore.data.panel import Panel
from bigcore.data.spec import read_weights
from bigcore.exceptions import PanelDataError
from bigcore.formula.formulas import Names
from bigcore.formula.new_rows import new_rows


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


def weights(panel: Panel, data: Any, given: Any) -> Floats:
    """Ones for a model without weights."""
    frame = frames.as_frame(data)
    if panel.arrays.weights is None:
        if given is not None:
            raise ValueError("weights= is for a model that was fitted with weights. Leave it out.")
        return np.ones(len(frame))
    if given is None and panel.weights_name not in frames.names_of(frame):
        raise PanelDataError(
            f"The model is weighted, and the data have no column {panel.weights_name!r}. Give each "
            "new row's weight as weights=."
        )
    column = read_weights(frame, panel.weights_name if given is None else given)
    assert column is not None
    if (column < 0).any() or np.isinf(column).any():
        raise PanelDataError(f"The weight {column.name!r} must be finite and at least zero.")
    return column.to_numpy()
