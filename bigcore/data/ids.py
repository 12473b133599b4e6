"""Entity and period labels as codes from 0."""

import re
import unicodedata
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from bigcore._util.notes import Note
from bigcore._util.typing import Bools, Ints
from bigcore.data import frames
from bigcore.data.messages import caution, count, layout_hint, show
from bigcore.exceptions import PanelDataError

_DIGITS = re.compile(r"(\d{1,300})")
# Invisible, though Unicode classes them as marks, letters or symbols.
_FILLER = re.compile("[\u034f\u115f\u1160\u2800\u3164\ufe00-\ufe0f\uffa0]")
_TIME_WORDS = {"year", "time", "date", "period", "quarter", "month", "week", "day", "wave", "t"}


@dataclass(frozen=True)
class IdColumn:
    """One column of ids. ``codes`` point into ``labels``, and are -1 where the id is missing."""

    name: Hashable
    codes: Ints
    labels: pd.Index

    @classmethod
    def of(cls, values: pd.Series) -> "IdColumn":
        if values.dtype == object or isinstance(values.dtype, pd.ArrowDtype | pd.SparseDtype):
            values = frames.plain(values)
        codes, distinct = pd.factorize(values)
        labels = frames.plain(pd.Series(distinct, name=values.name))
        column = cls(values.name, codes, _as_index(labels))
        if labels.hasnans:
            blank = np.append(labels.isna().to_numpy(), True)[codes]
            return cls(values.name, np.where(blank, -1, codes), column.labels).at(slice(None))
        return column

    def at(self, rows: Ints | slice) -> "IdColumn":
        """These rows only, without the labels that they do not use."""
        codes = self.codes[rows]
        used = np.bincount(codes + 1, minlength=len(self.labels) + 1)[1:] > 0
        if used.all():
            return IdColumn(self.name, codes, self.labels)
        return IdColumn(self.name, np.append(np.cumsum(used) - 1, -1)[codes], self.labels[used])

    def label(self, row: int) -> Any:
        return np.nan if self.codes[row] < 0 else self.labels[self.codes[row]]


def _as_index(labels: pd.Series) -> pd.Index:
    if labels.dtype == object:
        # From a list, pandas infers its own type for text, Timestamps and Periods.
        return pd.Index(labels.tolist(), tupleize_cols=False)
    index = pd.Index(labels)
    # Categories matter only for the order that they may state.
    return index if getattr(index, "ordered", True) or labels.hasnans else _decoded(index)


def levels_of(index: pd.Index) -> list[IdColumn]:
    return [IdColumn.of(frames.level(index, j)) for j in range(index.nlevels)]


def id_columns(
    frame: pd.DataFrame, entity: Any, time: Any
) -> tuple[list[pd.Series], list[pd.Series], list[Note]]:
    """The entity and time columns: named, given as values, or taken from the index."""
    given = {"entity": _given(frame, entity, "entity"), "time": _given(frame, time, "time")}
    taken = [column.name for columns in given.values() for column in columns]
    if len(set(taken)) < len(taken):
        repeated = next(name for name in taken if taken.count(name) > 1)
        raise PanelDataError(
            f"{show(repeated)} is given twice in entity= and time=. Name the column of units "
            "as entity= and the column of periods as time=."
        )
    lacking = [role for role, columns in given.items() if not columns]
    index = frame.index
    free = [j for j, name in enumerate(index.names) if name is None or name not in taken]
    if index.nlevels == 2 and len(lacking) == 1 and len(free) == 2:
        free = [list(given).index(lacking[0])]
    numbered = index.nlevels == 1 and index.name is None and index.dtype.kind in "iu"
    if lacking and (len(free) != len(lacking) or numbered):
        raise PanelDataError(
            f"Say which column holds the {' and which the '.join(lacking)}, as in "
            "entity='country', time='year', or give the data a two-level (entity, time) index."
            + layout_hint(frame.columns)
        )
    for role, position in zip(lacking, free, strict=False):
        values = frames.level(index, position)
        given[role] = [values if values.name is not None else values.rename(role)]
    notes = []
    first, second = given["entity"][0], given["time"][0]
    if len(lacking) == 2 and _looks_like_time(first) and not _looks_like_time(second):
        notes.append(
            caution(
                f"The first index level, {show(first.name)}, was taken as the entity, but looks "
                "like time. Use data.swaplevel(), or name the levels with entity= and time=."
            )
        )
    return given["entity"], given["time"], notes


def _looks_like_time(values: pd.Series) -> bool:
    dated = values.dtype.kind == "M" or isinstance(values.dtype, pd.PeriodDtype)
    return dated or str(values.name).casefold() in _TIME_WORDS


def _given(frame: pd.DataFrame, ids: Any, role: str) -> list[pd.Series]:
    if ids is None:
        return []
    ids = frames.to_pandas(ids)
    if not types.is_list_like(ids):
        return [frames.lookup(frame, ids, f"given as {role}=")]
    if isinstance(ids, list | tuple) and len(ids) <= 10:
        known = frames.names_of(frame)
        named = all(isinstance(name, Hashable) for name in ids)
        if named and (len(ids) != len(frame) or all(name in known for name in ids)):
            return [frames.lookup(frame, name, f"given as {role}=") for name in ids]
    parts = frames.columns_of(ids)
    if isinstance(ids, pd.MultiIndex):
        parts = [pd.Index(frames.level(ids, j)) for j in range(ids.nlevels)]
    columns = [frames.per_row(part, frame.index, role) for part in parts]
    names = [role] if len(parts) == 1 else [f"{role}{j + 1}" for j in range(len(parts))]
    return [
        column if isinstance(column.name, str) else column.rename(name)
        for column, name in zip(columns, names, strict=True)
    ]


def id_name(columns: list[IdColumn]) -> str:
    return ", ".join(str(column.name) for column in columns)


def row_label(columns: list[IdColumn], row: int) -> Any:
    labels = tuple(column.label(row) for column in columns)
    return labels[0] if len(labels) == 1 else labels


def cell(columns: list[IdColumn], row: int) -> str:
    """A row in the user's words, for messages."""
    return f"({id_name(columns)}) = {show(row_label(columns, row))}"


def check_present(columns: list[IdColumn], needed: Bools, index: pd.Index) -> None:
    for column in columns:
        lost = np.flatnonzero((column.codes < 0) & needed)
        if len(lost):
            hint = (
                "Note that pd.read_csv takes the code 'NA' as missing unless keep_default_na=False."
            )
            if lost.tolist() == [len(needed) - 1]:
                hint = "It is the last row: is it a total or a footnote?"
            elif lost.tolist() == [0]:
                hint = "It is the first row: does it hold units, or more of the header?"
            raise PanelDataError(
                f"{show(column.name)} is missing or blank in {count(len(lost), 'row')}, first at "
                f"index {show(index[lost[0]])}. Every row needs an entity and a period: fill them "
                f"in or drop those rows. {hint}"
            )


def combined_codes(codes: list[Ints]) -> Ints:
    """Codes from 0 for the combinations that occur, sorted by the first column, then the next."""
    joint = codes[0]
    for column in codes[1:]:
        joint = pd.factorize(joint * (int(column.max()) + 1) + column, sort=True)[0]
    return joint


def encode(
    columns: list[IdColumn], order: Callable[[pd.Index, str], Ints]
) -> tuple[Ints, pd.Index]:
    """Each row's code, and the labels by code, with every column sorted by ``order``."""
    ranks, levels = [], []
    for column in columns:
        positions = order(column.labels, str(column.name))
        ranks.append(np.argsort(positions)[column.codes])
        levels.append(column.labels[positions].rename(column.name))
    if len(columns) == 1:
        return ranks[0], levels[0]
    codes = combined_codes(ranks)
    first = np.unique(codes, return_index=True)[1]
    parts = [level[rank[first]] for level, rank in zip(levels, ranks, strict=True)]
    return codes, pd.MultiIndex.from_arrays(parts)


def entity_order(labels: pd.Index, name: str) -> Ints:
    """Sorted by value with "firm2" before "firm10", so that the id's type changes no code."""
    labels = _decoded(labels)
    if labels.dtype.kind != "O" or isinstance(labels, pd.PeriodIndex):
        return np.asarray(labels.argsort())
    keys = [_natural_key(label) for label in labels.tolist()]
    return np.array(sorted(range(len(keys)), key=keys.__getitem__))


def _natural_key(label: Any) -> tuple[Any, ...]:
    if isinstance(label, tuple):
        return (2, [_natural_key(part) for part in label])
    if not isinstance(label, str) and isinstance(label, Real):
        return (0, label)
    parts: list[Any] = _DIGITS.split(str(label))
    parts[1::2] = map(int, parts[1::2])
    return (1, parts, str(label))


def lookalike_notes(labels: pd.Index, name: Any) -> list[Note]:
    """A warning for labels that differ only by spaces, case or encoding, or as 7 from "7"."""
    if labels.dtype.kind != "O":
        return []
    seen: dict[str, Any] = {}
    pairs = []
    for label in labels.tolist():
        key = plain_label(label)
        if key in seen:
            pairs.append((seen[key], label))
        seen[key] = label
    if not pairs:
        return []
    first, second = pairs[0]
    texts = [str(label) for pair in pairs for label in pair]
    hidden = sorted({c for c in "".join(texts) if not _visible(c)})
    steps = [(f".str.replace({c!a}, '')", True) for c in hidden] + [
        (".str.normalize('NFKC')", any(unicodedata.normalize("NFKC", t) != t for t in texts)),
        (".str.split().str.join(' ')", any(" ".join(t.split()) != t.strip() for t in texts)),
        (".str.strip().str.upper()", True),
        (".str.removesuffix('.0')", any(t.endswith(".0") for t in texts)),
        (".str.rstrip('.')", any(t.strip().endswith(".") for t in texts)),
    ]
    cleaning = "".join(step for step, needed in steps if needed)
    return [
        caution(
            f"{show(name)} has {count(len(pairs), 'pair')} of labels that differ only by spaces, "
            f"invisible characters, case, spelling marks or type, such as {show(first)} and "
            f"{show(second)}. They were kept apart. To join them, make the labels alike, as with "
            f"data[{show(name)}].astype(str){cleaning}."
        )
    ]


def plain_label(label: Any) -> str:
    """What a reader sees of a label."""
    text = unicodedata.normalize("NFKC", label) if isinstance(label, str) else show(label)
    return " ".join(_visible(text).casefold().split()).rstrip(".")


def _visible(text: str) -> str:
    if text.isascii() and text.isprintable():
        return text
    return "".join(
        c
        for c in text
        if c.isspace() or not (unicodedata.category(c) in ("Cc", "Cf") or _FILLER.match(c))
    )


def find(labels: pd.Index, columns: list[IdColumn]) -> Ints:
    """The code in ``labels`` of each row of ``columns``: -1 if unseen, -2 if missing."""
    known, given = [], []
    for fitted, column in zip(levels_of(labels), columns, strict=False):
        known.append(fitted.codes)
        given.append(np.append(_positions(fitted.labels, column.labels), -1)[column.codes])
    joint = combined_codes([np.concatenate(pair) + 1 for pair in zip(known, given, strict=True)])
    codes = pd.Index(joint[: len(labels)]).get_indexer(joint[len(labels) :])
    return np.where(np.any([column.codes < 0 for column in columns], axis=0), -2, codes)


def comparable(labels: pd.Index, like: pd.Index) -> pd.Index:
    """``labels`` as plain values, converted to dates or Periods if that is what ``like`` holds."""
    labels, like = _decoded(labels), _decoded(like)
    if labels.dtype.kind != "O" or isinstance(labels, pd.PeriodIndex):
        if isinstance(labels, pd.DatetimeIndex) and like.inferred_type == "date":
            return pd.Index([t.date() if t == t.normalize() else t for t in labels], dtype=object)
        return labels
    try:
        if isinstance(like, pd.DatetimeIndex):
            return pd.DatetimeIndex(pd.to_datetime(labels, format="ISO8601"))
        if isinstance(like, pd.PeriodIndex) and labels.inferred_type == "string":
            periods = pd.PeriodIndex(labels, freq=like.freq)
            return periods if list(periods.astype(str)) == list(labels) else labels
    except (ValueError, TypeError):
        pass
    return labels


def _decoded(labels: pd.Index) -> pd.Index:
    if isinstance(labels, pd.CategoricalIndex):
        return labels.astype(labels.categories.dtype)
    return labels


def _positions(known: pd.Index, labels: pd.Index) -> Ints:
    # By Python equality: get_indexer would parse text as dates and match points to intervals.
    places = {label: j for j, label in enumerate(known.tolist())}
    return np.array([places.get(v, -1) for v in comparable(labels, known).tolist()], dtype=np.intp)
