"""The vocabulary of the schema: each kind of entry turns a value into plain data and back."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bigcore.io import codec


@dataclass(frozen=True)
class Kind:
    dump: Callable[[Any], Any]
    load: Callable[[Any], Any]
    attribute: str | None = field(default=None, kw_only=True)  # if not named as the entry is
    required: bool = field(default=True, kw_only=True)


TEXT = Kind(str, str)
FLAG = Kind(bool, bool)
WHOLE = Kind(int, int)
NUMBER = Kind(float, float)
ARRAY = Kind(np.asarray, np.asarray)
INDEX = Kind(codec.dump_index, codec.load_index)
LABEL = Kind(lambda value: codec.dump_value(value, or_text=True), codec.load_value)

# Every class in the schema, with the attributes that are kept of it.
SAVED: dict[type, set[str]] = {}


def optional(kind: Kind) -> Kind:
    return Kind(
        lambda value: None if value is None else kind.dump(value),
        lambda state: None if state is None else kind.load(state),
    )


def added(kind: Kind) -> Kind:
    """An optional entry that earlier formats lack. There its attribute keeps its default."""
    return replace(optional(kind), required=False)


def several(kind: Kind) -> Kind:
    """A tuple, saved as a list."""
    return Kind(
        lambda values: list(map(kind.dump, values)), lambda state: tuple(map(kind.load, state))
    )


def named(kind: Kind) -> Kind:
    """A dict with text keys."""
    return Kind(
        lambda values: {name: kind.dump(value) for name, value in values.items()},
        lambda state: {name: kind.load(value) for name, value in state.items()},
    )


def held_in(attribute: str, kind: Kind) -> Kind:
    """An entry whose attribute has another name. Renaming an attribute must not change files."""
    return Kind(kind.dump, kind.load, attribute=attribute)


def record(cls: type, /, **entries: Kind) -> Kind:
    """An object, saved as a dict with exactly these entries."""
    parts = [(name, kind.attribute or name, kind) for name, kind in entries.items()]
    SAVED[cls] = {attribute for _, attribute, _ in parts}
    return Kind(
        lambda value: {name: kind.dump(getattr(value, at)) for name, at, kind in parts},
        lambda state: cls(
            **{
                at: kind.load(state[name])
                for name, at, kind in parts
                if kind.required or name in state
            }
        ),
    )
