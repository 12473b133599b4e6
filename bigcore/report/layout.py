"""The content of a regression table, and its arrangement into sections that fit a page."""

import math
from dataclasses import dataclass, field, replace
from itertools import pairwise, zip_longest
from typing import NamedTuple

from bigcore.report.text import format_estimates, format_number, stars, width, wrap_name


class Estimate(NamedTuple):
    """Whatever is None gets no row."""

    coef: float
    se: float | None = None
    pvalue: float = math.nan
    interval: tuple[float, float] | None = None
    clustered: float | None = None  # a second standard error
    starred: float | None = None  # the p-value that the stars follow, if it is another


Value = Estimate | float | str | None


class Line(NamedTuple):
    name: str
    # A list has a value per block. Anything else is one value for the whole panel.
    values: list[Value] | Value


class Part(NamedTuple):
    """Lines between two rules. ``prefix`` tells its estimates from the others in CSV."""

    lines: list[Line]
    heading: str = ""
    prefix: str = ""


@dataclass(frozen=True)
class Panel:
    """One estimator's or one model's columns."""

    heading: str
    blocks: list[str]
    parts: list[Part]
    most_printed: int = 30
    headed: bool = True  # whether the heading is printed

    def columns(self, start: int, stop: int, *, shared: bool = True) -> "Panel":
        """Some of the blocks, with or without the values that all share."""

        def cut(line: Line) -> Line:
            if isinstance(line.values, list):
                return Line(line.name, line.values[start:stop])
            return line if shared else Line(line.name, None)

        parts = [part._replace(lines=[cut(line) for line in part.lines]) for part in self.parts]
        return replace(self, blocks=self.blocks[start:stop], parts=parts)


@dataclass(frozen=True)
class Table:
    """Panels have the same parts and lines, in the same order. All text is unescaped."""

    title: str
    dependent: str
    panels: list[Panel]
    facts: list[tuple[str, str]]
    notes: list[str]
    digits: int = 3
    # Paragraphs that stand above the table, each with the name that it has in CSV.
    lead: list[tuple[str, str]] = field(default_factory=list)
    # The panel that comes first when they do not fit side by side.
    main: int = 0


class Cell(NamedTuple):
    text: str
    # Stars or a closing parenthesis, which hang to the right so that the digits line up.
    tail: str = ""
    span: int = 1
    # Words and intervals are centred, where a "number" lines up with the others.
    kind: str = "number"


class Row(NamedTuple):
    label: str
    cells: list[Cell]
    # "panels" and "blocks" head a section; "error" goes with the row above; "rule" starts a part.
    kind: str = ""


Section = list[Row]


def sections(table: Table, most_columns: int) -> list[Section]:
    """As many panels side by side as fit. One that is too wide is cut into even pieces."""
    panels = list(table.panels)
    if sum(len(panel.blocks) for panel in panels) > most_columns:
        panels.insert(0, panels.pop(table.main))
    rows: list[list[Panel]] = []
    room = 0
    for panel in panels:
        count = len(panel.blocks)
        if count > most_columns:
            rows += [[piece] for piece in _pieces(panel, math.ceil(count / most_columns))]
            room = 0
            continue
        if count > room:
            rows.append([])
            room = most_columns
        rows[-1].append(panel)
        room -= count
    return [_section(row, table.digits) for row in rows]


def _pieces(panel: Panel, n_pieces: int) -> list[Panel]:
    count = len(panel.blocks)
    edges = pairwise(math.ceil(count * k / n_pieces) for k in range(n_pieces + 1))
    first, *rest = (panel.columns(start, stop, shared=stop == count) for start, stop in edges)
    return [first, *(replace(piece, heading=f"{panel.heading} (continued)") for piece in rest)]


def wrapped(section: Section, room: int) -> Section:
    """Run long names on beside their standard errors, and then on rows of their own."""
    rows: Section = []
    for own in with_errors(section):
        names = wrap_name(own[0].label, room) if own[0].cells else [own[0].label]
        for name, row in zip_longest(names, own):
            rows.append((row or Row("", [], "error"))._replace(label=name or ""))
    return rows


def with_errors(section: Section) -> list[Section]:
    """Each row, together with the rows of errors and intervals below it."""
    starts = [k for k, row in enumerate(section) if row.kind != "error"]
    return [section[start:stop] for start, stop in pairwise([*starts, len(section)])]


def n_columns(section: Section) -> int:
    return sum(cell.span for cell in section[0].cells)


def column_widths(section: Section, least: int) -> list[int]:
    """``least`` characters each, and more under a longer heading, word or interval."""
    widths = [least] * n_columns(section)
    for row in section:
        start = 0
        for cell in row.cells:
            short = width(cell.text) + 2 - sum(widths[start : start + cell.span])
            if cell.kind != "number" and short > 0:
                for k in range(start, start + cell.span):
                    widths[k] += math.ceil(short / cell.span)
            start += cell.span
    return widths


def _section(panels: list[Panel], digits: int) -> Section:
    headings = [
        Cell(panel.heading * panel.headed, "", len(panel.blocks), "words") for panel in panels
    ]
    blocks = [Cell(block, kind="words") for panel in panels for block in panel.blocks]
    rows = [Row("", headings, "panels"), Row("", blocks, "blocks")]
    for parts in zip(*(panel.parts for panel in panels), strict=True):
        body = []
        for lines in zip(*(part.lines for part in parts), strict=True):
            spread: list[tuple[Value, int]] = []
            for panel, (_, values) in zip(panels, lines, strict=True):
                whole = not isinstance(values, list)
                spread += [(v, len(panel.blocks) if whole else 1) for v in as_list(values)]
            body += _rows(lines[0].name, spread, digits)
        if body and parts[0].heading:
            body.insert(0, Row(parts[0].heading, []))
        if body and len(rows) > 2:
            body[0] = body[0]._replace(kind="rule")
        rows += body
    return rows


def as_list(values: list[Value] | Value) -> list[Value]:
    return values if isinstance(values, list) else [values]


def _rows(name: str, spread: list[tuple[Value, int]], digits: int) -> list[Row]:
    """The rows of one line, from each value and the number of columns that it spans."""
    estimates = [value for value, _ in spread if isinstance(value, Estimate)]
    texts = iter(format_estimates([(e.coef, _precision(e), e.interval) for e in estimates], digits))
    seconds = iter(
        format_estimates([(e.clustered or 0.0, _precision(e), None) for e in estimates], digits)
    )
    columns = []
    for value, span in spread:
        top = error = clustered = interval = Cell("", "", span, "words")
        if isinstance(value, Estimate):
            (coef, se, bounds), second = next(texts), next(seconds)[0]
            top = Cell(coef, stars(value.pvalue if value.starred is None else value.starred), span)
            if value.se is not None and coef != "NaN":
                error = Cell(f"({se}", ")", span)
            if value.clustered is not None and coef != "NaN":
                clustered = Cell(f"[{second}", "]", span)
            if bounds and "NaN" not in bounds:
                interval = Cell(bounds, "", span, "interval")
        elif isinstance(value, str):
            top = top._replace(text=value)
        elif value is not None:
            top = Cell(format_number(value, digits), "", span)
        columns.append((top, error, clustered, interval))
    first, *below = (list(cells) for cells in zip(*columns, strict=True))
    if not any(cell.text for cell in first):
        return []
    wanted = [any(e.se is not None for e in estimates)]
    wanted += [any(cell.text for cell in cells) for cells in below[1:]]
    errors = [Row("", cells, "error") for cells, on in zip(below, wanted, strict=True) if on]
    return [Row(name, first), *errors]


def _precision(estimate: Estimate) -> float:
    if estimate.se is not None:
        return estimate.se
    return (estimate.interval[1] - estimate.interval[0]) / 4 if estimate.interval else 0.0
