"""The sizes that bigcore refuses, checked before anything of that size is allocated."""

import numpy as np

from bigcore._util.memory import spare_bytes
from bigcore._util.notes import Note
from bigcore._util.typing import Ints
from bigcore.data.calendar_notes import numbering
from bigcore.data.ids import IdColumn, combined_codes, id_name, row_label
from bigcore.data.messages import caution, count, show
from bigcore.data.timeline import Timeline
from bigcore.exceptions import PanelDataError

MAX_NUMBERS = 400_000_000
MAX_TERMS = {"varying": 100, "common": 1_000, "instrumental": 1_000}
# How many copies of the design are in memory at once: while it is coded, and while it is fitted.
# LAPACK's workspace counts, so measure the process, not Python's allocations.
_CODED, FITTED = 3, 9
_HEADROOM = 300e6  # bytes, for the compiler and everything that does not grow with the design
_SPARSE = 0.02
_FEW_PER_PERIOD = 5
_FEWER = "Use fewer terms or a sample of the entities, and move dummies to absorb=."


def check_grid(entity: list[IdColumn], time: list[IdColumn]) -> list[Note]:
    """Refuse ids that do not form a panel. Warn of periods that hardly any entities share."""
    rows, cols = (combined_codes([column.codes for column in side]) for side in (entity, time))
    n_entities, n_periods, nobs = int(rows.max()) + 1, int(cols.max()) + 1, len(rows)
    entity_name, time_name = show(id_name(entity)), show(id_name(time))
    if n_periods == nobs and n_entities > 1:
        raise PanelDataError(
            f"{time_name} has a different value in each of the {nobs:,} rows, so no two entities "
            f"share a period. {_own_periods(entity, time)}"
        )
    if n_entities == nobs and n_periods > 1:
        raise PanelDataError(
            f"{entity_name} has a different value in each of the {nobs:,} rows, so no entity is "
            "seen twice. Is it a row number? Pass the column that names the units, such as the "
            "country or the firm, as entity=."
        )
    _check_repeats(rows * n_periods + cols, entity, time)
    if nobs >= min(_SPARSE * n_entities, _FEW_PER_PERIOD) * n_periods:
        return []
    return [
        caution(
            f"{count(n_entities, 'entity', 'entities')} in {entity_name} by "
            f"{count(n_periods, 'period')} in {time_name} make {n_entities * n_periods:,} cells, "
            f"of which only {nobs:,} are observed. A row number or an exact timestamp passed as "
            "time= is the usual cause."
        )
    ]


def _own_periods(entity: list[IdColumn], time: list[IdColumn]) -> str:
    if all(column.labels.dtype.kind in "iu" for column in time):
        cause = "Is it a row number or an exact timestamp?"
        return f"{cause} Pass the column of periods, such as the year, as time=."
    return numbering(Timeline.of(entity, time))


def _check_repeats(cells: Ints, entity: list[IdColumn], time: list[IdColumn]) -> None:
    ordered = np.sort(cells)
    repeated = np.unique(ordered[1:][ordered[1:] == ordered[:-1]])
    if len(repeated):
        first = int(np.argmax(np.isin(cells, repeated)))
        pairs = f"({id_name(entity + time)}) pair"
        raise PanelDataError(
            f"{count(len(repeated), pairs + ' appears', pairs + 's appear')} more than once, "
            f"first {show(row_label(entity + time, first))}. Each entity needs one row per period: "
            "drop or average the repeats, or pass a list as entity= or time= if it takes several "
            "columns to tell the rows apart."
        )


def check_terms(widths: dict[str, int], kind: str) -> None:
    """``widths`` holds the number of columns that each term makes."""
    total, limit = sum(widths.values()), MAX_TERMS[kind]
    if total <= limit:
        return
    widest = max(widths, key=widths.__getitem__)
    text = f"The model has {total:,} {kind} terms, and the limit is {limit:,}. "
    if widths[widest] > 1:
        text += (
            f"{show(widest)} alone makes {widths[widest]:,} columns. If it holds numbers, convert "
            "it with pd.to_numeric. For fixed effects, use entity_effects=True, time_effects=True "
            "or absorb=. "
        )
    fix = "Move controls to common=." if kind == "varying" else "Use fewer."
    raise PanelDataError(text + fix)


def check_basis(code: str, width: int, kind: str) -> None:
    if width > MAX_TERMS[kind]:
        raise PanelDataError(
            f"{show(code)} makes at least {width:,} columns, and the limit is "
            f"{MAX_TERMS[kind]:,} {kind} terms. Give the spline a smaller df, or fewer knots."
        )


def check_numbers(n_rows: int, n_terms: int, copies: int = _CODED) -> None:
    if n_rows * n_terms > MAX_NUMBERS:
        raise PanelDataError(
            f"{n_rows:,} rows by {n_terms:,} terms make {n_rows * n_terms:,} numbers "
            f"({n_rows * n_terms * 8 / 1e9:.1f} GB), and the limit is {MAX_NUMBERS:,}. {_FEWER}"
        )
    check_memory(n_rows, n_terms, copies)


def check_memory(n_rows: int, n_terms: int, copies: int) -> None:
    needed = 8 * n_rows * n_terms * copies
    if needed > _HEADROOM and needed + _HEADROOM > (spare := spare_bytes()):
        raise PanelDataError(
            f"{n_rows:,} rows by {n_terms:,} terms need about {(needed + _HEADROOM) / 1e9:.1f} GB "
            f"of memory, and this process has {spare / 1e9:.1f} GB left. {_FEWER}"
        )
