"""A library's module or function that a saved formula uses, held by name until it is run."""

import importlib
from dataclasses import dataclass
from typing import Any

from bigcore.exceptions import PanelDataError


@dataclass(frozen=True)
class Imported:
    module: str
    name: str | None


def resolved(value: Any) -> Any:
    """``value`` with the objects that it names. Importing runs code, as the formula is about to."""
    if isinstance(value, Imported):
        try:
            module = importlib.import_module(value.module)
            return module if value.name is None else getattr(module, value.name)
        except (ImportError, AttributeError) as error:
            raise PanelDataError(
                f"The formula uses {value.name or value.module!r}, which cannot be imported "
                f"({error}). Install the version that the model was fitted with."
            ) from error
    if type(value) is dict:
        return {resolved(key): resolved(item) for key, item in value.items()}
    if type(value) in (list, tuple, set):
        return type(value)(map(resolved, value))
    return value
