"""Checks of arguments that several layers share."""

from numbers import Integral
from typing import Any


def whole_number(name: str, value: Any, least: int) -> int:
    """``value`` as an int, or an error that says what is allowed."""
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}; got {value!r}.")
    return int(value)
