"""Arguments that are True or False."""

from numbers import Integral
from typing import Any

import numpy as np


def flag(name: str, value: Any) -> bool:
    """0 and 1 serve too. Anything else, such as 2 or "no", would pass for True."""
    if not isinstance(value, np.bool_ | Integral) or value not in (0, 1):
        raise ValueError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def optional_flag(name: str, value: Any) -> bool | None:
    return None if value is None else flag(name, value)
