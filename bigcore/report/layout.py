"""The content of a regression table, and its arrangement into sections that fit a page."""

import math
import textwrap
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate, pairwise, zip_longest
from typing import NamedTuple

from bigcore.report.text import format_estimates, format_number, stars, width, wrap_name

_MOST_COLUMNS = 12


class Estimate(NamedTuple):
    """Whatever is None gets no row."""

    coef: float
    se: float
    pvalue: float = math.nan
    interval: tuple[float, float] | None = None
    clustered: float | None = None  # a second standard error
    starred: float | None = None  # the p-value that the stars follow, if it is another


Value = Estimate | float | str | None
# Values, each with the number of columns that it spans.
Spread = list[tuple[Value, int]]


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
    rules: Sequence[str] = ()  # a second heading for each block, such as "debt <= 0.0157"

    def columns(self, start: int, stop: int, *, shared: bool = True) -> "Panel":
        """Some of the blocks, with or without the values that all share."""

        def cut(line: Line) -> Line:
            if isinstance(line.values, list):
                return Line(line.name, line.values[start:stop])
            return line if shared else Line(line.name, None)

        parts = [part._replace(lines=[cut(line) for line in part.lines]) for part in self.parts]
        blocks, rules = self.blocks[start:stop], self.rules[start:stop]
        return replace(self, blocks=blocks, rules=rules, parts=parts)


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

    def abridged(self) -> "Table":
        """With no more blocks than a reader can use."""
        notes = [
            f"{panel.heading}: the {panel.most_printed} largest of {len(panel.blocks):,} blocks "
            "are shown. as_csv() has them all."
            for panel in self.panels
            if len(panel.blocks) > panel.most_printed
        ]
        panels = [panel.columns(0, panel.most_printed) for panel in self.panels]
        return replace(self, panels=panels, notes=[*self.notes, *notes])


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
    # "panels" and "blocks" head a section, "part" names the rows below it, and "more" goes with
    # the row above.
    kind: str = ""
    ruled: bool = False  # whether a rule stands above it

    @property
    def heads(self) -> bool:
        return self.kind in ("panels", "blocks")


Section = list[Row]


class Page(NamedTuple):
    """Sections of at most ``most`` columns, with the characters that names and numbers need."""

    sections: list[Section]
    most: int
    stub: int
    column: int

    @property
    def body(self) -> int:
        return max(sum(column_widths(part, self.column)) for part in self.sections)


def paged(table: Table, room: int, escape: Callable[[str], str] = str) -> Page:
    """The fewest sections that fit ``room`` characters. Words are wrapped only to that end."""
    for most in range(_MOST_COLUMNS, 0, -1):
        whole = sections(table, most)
        column = max(map(longest_number, whole)) + 4  # its stars and a space
        for names, words in ((40, room), (30, room), (30, 24), (24, 16), (20, 12), (12, column)):
            parts = [_wrapped(part, names, words, escape) for part in whole]
            stub = max(width(row.label) for part in parts for row in part if row.cells)
            page = Page(parts, most, stub, column)
            if stub + page.body <= room:
                return page
    return page


def sections(table: Table, most_columns: int = _MOST_COLUMNS) -> list[Section]:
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
    return [section(row, table.digits) for row in rows]


def _pieces(panel: Panel, n_pieces: int) -> list[Panel]:
    count = len(panel.blocks)
    edges = pairwise(math.ceil(count * k / n_pieces) for k in range(n_pieces + 1))
    first, *rest = (panel.columns(start, stop, shared=stop == count) for start, stop in edges)
    return [first, *(replace(piece, heading=f"{panel.heading} (continued)") for piece in rest)]


def _wrapped(part: Section, names: int, words: int, escape: Callable[[str], str]) -> Section:
    """Run long names on beside their standard errors, and then on rows of their own."""
    rows: Section = []
    for first, *rest in with_errors(part):
        if not first.cells:
            rows.append(first)
            continue
        own = [*_folded(first, words, escape), *rest]
        for name, row in zip_longest(wrap_name(escape(first.label), names), own):
            rows.append((row or Row("", [], "more"))._replace(label=name or ""))
    return rows


def _folded(row: Row, room: int, escape: Callable[[str], str]) -> list[Row]:
    """A row whose words go on in further rows, where they pass ``room`` characters a column."""
    texts = [
        textwrap.wrap(escape(cell.text), room * cell.span - 2, break_long_words=False)
        if cell.kind == "words"
        else [cell.text]
        for cell in row.cells
    ]
    rows: Section = []
    for line in zip_longest(*texts, [""], fillvalue=""):
        pairs = zip(row.cells, line, strict=False)
        if not rows:
            rows.append(row._replace(cells=[cell._replace(text=text) for cell, text in pairs]))
            continue
        if row.heads:  # only the last line of a model's heading is underlined
            rows[-1] = rows[-1]._replace(kind="blocks")
        cells = [Cell(text, "", cell.span, "words") for cell, text in pairs]
        rows.append(Row("", cells, row.kind if row.heads else "more"))
    return rows


def with_errors(part: Section) -> list[Section]:
    """Each row, together with the rows of errors and intervals below it."""
    starts = [k for k, row in enumerate(part) if row.kind != "more"]
    return [part[start:stop] for start, stop in pairwise([*starts, len(part)])]


def n_columns(part: Section) -> int:
    return max(sum(cell.span for cell in row.cells) for row in part)


def placed(row: Row) -> list[tuple[Cell, int, int]]:
    """Each cell, with the columns where it starts and stops."""
    edges = pairwise(accumulate((cell.span for cell in row.cells), initial=0))
    return [(cell, *edge) for cell, edge in zip(row.cells, edges, strict=True)]


def longest_number(part: Section) -> int:
    return max((len(c.text) for row in part for c in row.cells if c.kind == "number"), default=0)


def column_widths(part: Section, least: int) -> list[int]:
    """``least`` characters each, and more under a longer heading, word or interval."""
    widths = [least] * n_columns(part)
    for cell, start, stop in (found for row in part for found in placed(row)):
        short = width(cell.text) + 2 - sum(widths[start:stop])
        if cell.kind != "number" and short > 0:
            widths[start:stop] = [n + math.ceil(short / cell.span) for n in widths[start:stop]]
    return widths


def column_names(panels: list[Panel], *, brief: bool = False) -> list[str]:
    """For formats whose headings cannot span columns. If ``brief``, one panel goes unnamed."""
    if brief and len(panels) == 1 and all(panels[0].blocks):
        return panels[0].blocks
    return [": ".join(filter(None, (p.heading, block))) for p in panels for block in p.blocks]


def column_rules(panels: list[Panel]) -> list[str]:
    return [rule for panel in panels for rule in panel.rules or [""] * len(panel.blocks)]


def lines_across(panels: list[Panel]) -> Iterator[tuple[Part, list[tuple[str, Spread]]]]:
    """Each part, and for each of its lines the name and the values of all panels."""
    for parts in zip(*(panel.parts for panel in panels), strict=True):
        found: list[tuple[str, Spread]] = [(line.name, []) for line in parts[0].lines]
        for panel, part in zip(panels, parts, strict=True):
            for (_, spread), (_, own) in zip(found, part.lines, strict=True):
                whole = len(panel.blocks)
                spread += [(v, 1) for v in own] if isinstance(own, list) else [(own, whole)]
        yield parts[0], found


def section(panels: list[Panel], digits: int) -> Section:
    """The rows of these panels, side by side."""
    heads = [
        Row("", [Cell(p.heading * p.headed, "", len(p.blocks), "words") for p in panels], "panels"),
        Row("", [Cell(block, kind="words") for p in panels for block in p.blocks], "blocks"),
        Row("", [Cell(rule, kind="words") for rule in column_rules(panels)], "blocks"),
    ]
    groups = [[row for row in heads if any(cell.text for cell in row.cells)]]
    for part, lines in lines_across(panels):
        body = [row for name, spread in lines for row in line_rows(name, spread, digits)]
        groups.append([Row(part.heading, [], "part")] * bool(body and part.heading) + body)
    return [row._replace(ruled=not k) for rows in groups for k, row in enumerate(rows)]


def line_rows(name: str, spread: Spread, digits: int) -> list[Row]:
    """The row of one line, then those of its errors and intervals."""
    estimates = [value for value, _ in spread if isinstance(value, Estimate)]
    texts = iter(format_estimates([(e.coef, e.se, e.interval) for e in estimates], digits))
    seconds = iter(format_estimates([(e.clustered or 0.0, e.se, None) for e in estimates], digits))
    columns = []
    for value, span in spread:
        top = error = clustered = interval = Cell("", "", span, "words")
        if isinstance(value, Estimate):
            (coef, se, bounds), second = next(texts), next(seconds)[0]
            top = Cell(coef, stars(value.pvalue if value.starred is None else value.starred), span)
            if coef != "NaN":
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
    rows = [Row(name, first), *(Row("", cells, "more") for cells in below)]
    return [row for row in rows if any(cell.text for cell in row.cells)]
