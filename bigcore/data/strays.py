"""Entity ids that are probably slips: an error code, or a damaged copy of another id."""

import difflib
import re

import numpy as np

from bigcore._util.notes import Note
from bigcore.data import ids
from bigcore.data.messages import caution, count, listing, show

_PLACEHOLDER = re.compile(r"#[A-Z][A-Z/0]+[!?]|#N/A|[.\-–—?*]+|nan|<NA>")
_MARKUP = re.compile(r"\x1b\[[\d;]*m|</?\w+[^>]*>|&\w+;")
_WORD = re.compile(r"[^\W_]+(?:\.\d+)?")
# Where more entities than this are seen once, or lack a period, that is the panel's nature.
_FEW_SINGLE, _FEW_LACKING = 0.05, 200
_MOST_CHECKED = 20
_ALIKE = 0.85


def stray_notes(entity: list[ids.IdColumn], time: list[ids.IdColumn]) -> list[Note]:
    notes = [note for column in entity for note in _placeholders(column)]
    if len(entity) == 1 and entity[0].labels.dtype.kind == "O":
        notes += _damaged(entity[0], time)
    return notes


def _placeholders(column: ids.IdColumn) -> list[Note]:
    labels = column.labels
    if labels.dtype.kind == "f":
        odd = labels[np.isinf(labels.to_numpy(np.float64, na_value=np.nan))].tolist()
    elif labels.dtype.kind == "O":
        odd = [v for v in labels.tolist() if isinstance(v, str) and _PLACEHOLDER.fullmatch(v)]
    else:
        odd = []
    if not odd:
        return []
    return [
        caution(
            f"{show(column.name)} holds {listing(odd, 3)}, which looks like a missing value or a "
            "spreadsheet's error, but was taken as an id. Correct or drop those rows."
        )
    ]


def _damaged(column: ids.IdColumn, time: list[ids.IdColumn]) -> list[Note]:
    """Ids seen once, in a period that an entity of nearly the same name lacks."""
    entity, labels = column.codes, column.labels
    sizes = np.bincount(entity + 1, minlength=len(labels) + 1)[1:]
    single = np.flatnonzero(np.append(sizes, 0)[entity] == 1)
    if not 0 < len(single) <= max(_FEW_SINGLE * len(labels), 2):
        return []
    period = ids.combined_codes([part.codes + 1 for part in time])
    pairs = []
    for row in single[:_MOST_CHECKED]:
        lacks = np.append(sizes > 2, False)
        lacks[entity[period == period[row]]] = False
        others = np.flatnonzero(lacks)
        if len(others) > _FEW_LACKING:
            others = np.intersect1d(others, entity[max(row - 1, 0) : row + 2])
        stray = labels[entity[row]]
        pairs += [(row, stray, label) for label in labels[others] if _resembles(stray, label)][:1]
    if not pairs:
        return []
    row, stray, label = pairs[0]
    more = f" The same holds for {count(len(pairs) - 1, 'more id')}." if pairs[1:] else ""
    return [
        caution(
            f"{show(stray)} appears once in {show(column.name)}, at {ids.id_name(time)} = "
            f"{show(ids.row_label(time, row))}, where {show(label)} has no row. They were kept "
            f"apart. If they are one entity, correct the id.{more}"
        )
    ]


def _resembles(stray: object, label: object) -> bool:
    if ids.plain_label(stray) == ids.plain_label(label):
        return False  # lookalikes have a warning of their own
    ours, theirs = (_WORD.findall(_MARKUP.sub(" ", str(v)).casefold()) for v in (stray, label))
    first, second = "".join(ours), "".join(theirs)
    # Numbered ids, such as firm101 and firm102, are all nearly alike.
    if not theirs or re.findall(r"\d+", first) != re.findall(r"\d+", second):
        return False
    if f" {' '.join(theirs)} " in f" {' '.join(ours)} ":
        return True
    return difflib.SequenceMatcher(None, first, second).ratio() >= _ALIKE
