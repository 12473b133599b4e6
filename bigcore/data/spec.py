"""A model's keywords, checked, and the weights and absorbed columns that they name."""

import re
from collections.abc import Hashable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from bigcore._util.flags import flag
from bigcore.core.absorbed import Interactive
from bigcore.data import frames, text
from bigcore.data.messages import show
from bigcore.exceptions import PanelDataError

_WRAPPED = re.compile(r"""C\((.*)\)|Q\(['"](.*)['"]\)""")


@dataclass(frozen=True, kw_only=True)
class Spec:
    """What the formula and the array interface share."""

    entity: Any = None
    time: Any = None
    missing: str = "drop"
    entity_effects: bool = False
    time_effects: bool = False
    weights: Any = None
    absorb: Any = None
    entity_trends: bool = False
    factors: str | int | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.missing, str) or self.missing not in ("drop", "raise"):
            raise ValueError(f"missing must be 'drop' or 'raise', not {self.missing!r}.")
        for name in ("entity_effects", "time_effects", "entity_trends"):
            flag(name, getattr(self, name))
        interactive(self.factors)


def interactive(factors: Any) -> Interactive | None:
    """The interactive fixed effects that ``factors=`` asks for, if any."""
    if isinstance(factors, str) and factors.lower() in ("cce", "auto"):
        return Interactive(None) if factors.lower() == "auto" else None
    if isinstance(factors, Integral) and not isinstance(factors, bool) and int(factors) >= 0:
        return Interactive(int(factors)) if factors else None
    if factors is not None:
        raise ValueError(
            f"factors must be 'cce', a number of interactive fixed effects such as 2, 'auto' or "
            f"None, not {factors!r}."
        )
    return None


def read_weights(frame: pd.DataFrame, weights: Any) -> pd.Series | None:
    """Each input row's weight, under the name to report."""
    if weights is None:
        return None
    values = frames.read_rows(frame, frames.to_pandas(weights), "weights")
    name = values.name if isinstance(values.name, str) else "weights"
    values = frames.plain(values.rename(name))
    if values.dtype.kind not in "iufb":
        raise text.not_numeric(values, name, "The weight", "Convert it to numbers.")
    return pd.Series(values.to_numpy(np.float64, na_value=np.nan), name=name)


def read_absorb(frame: pd.DataFrame, absorb: Any) -> list[list[pd.Series]]:
    """The columns of each absorbed term. Labels given as values are added to ``frame``."""
    if absorb is None:
        return []
    absorb = frames.to_pandas(absorb)
    known = frames.names_of(frame)
    if not types.is_list_like(absorb):
        absorb = [absorb]
    listed = isinstance(absorb, list | tuple) and all(isinstance(a, Hashable) for a in absorb)
    if listed and (len(absorb) != len(frame) or all(name in known for name in absorb)):
        terms = [term for written in absorb for term in _terms(written, known)]
    else:
        terms = [[name] for name in _add_columns(frame, absorb)]
    distinct = {frozenset(term): dict.fromkeys(term) for term in terms}
    return [[frames.lookup(frame, n, "named in absorb=") for n in t] for t in distinct.values()]


def _terms(written: Hashable, known: list[Hashable]) -> list[list[Hashable]]:
    if written in known or not isinstance(written, str):
        return [[written]]
    terms = [[_column(part, known) for part in term.split(":")] for term in written.split("+")]
    for name in (name for term in terms for name in term if name not in known):
        if not name or re.search(r"[*^#(\[|~]", str(name)):
            raise PanelDataError(
                f"absorb={written!r} cannot be read. Join columns with '+', and write an "
                "interaction with ':', as in 'state + industry:year'. Make any other variable a "
                "column first. For a trend per entity, pass entity_trends=True."
            )
    return terms


def _column(part: str, known: list[Hashable]) -> Hashable:
    name = part.strip()
    while name not in known and (match := _WRAPPED.fullmatch(name)):
        name = (match[1] or match[2] or "").strip()
    return name


def _add_columns(frame: pd.DataFrame, values: Any) -> list[Hashable]:
    """So that new rows can give the same labels by name."""
    names: list[Hashable] = []
    for j, part in enumerate(frames.columns_of(values)):
        column = frames.per_row(part, frame.index, "absorb").reset_index(drop=True)
        name = column.name if isinstance(column.name, str) else f"absorb{j + 1}"
        if name not in frames.names_of(frame):
            frame[name] = column.array
        elif not frames.lookup(frame, name, "absorb").equals(column):
            raise PanelDataError(
                f"The values given as absorb= are named {show(name)}, as is a column that differs "
                "from them. Rename them, with .rename(...)."
            )
        names.append(name)
    return names
