"""The content of a regression table, and its arrangement into sections that fit a page."""

import math
from dataclasses import dataclass, field, replace
from itertools import pairwise, zip_longest
from typing import NamedTuple

from bigcore.report.text import format_estimates, format_number, stars, wrap_name


class Estimate(NamedTuple):
    coef: float
    se: float
    pvalue: float


@dataclass(frozen=True)
class Panel:
    """One estimator's columns. Each list holds a value per block."""

    heading: str
    blocks: list[str]
    terms: list[tuple[str, list[Estimate]]]
    common: list[tuple[str, Estimate]] = field(default_factory=list)
    sizes: list[int] = field(default_factory=list)
    statistics: dict[str, float] = field(default_factory=dict)

    def columns(self, start: int, stop: int) -> "Panel":
        return replace(
            self,
            blocks=self.blocks[start:stop],
            terms=[(name, values[start:stop]) for name, values in self.terms],
            sizes=self.sizes[start:stop],
        )


@dataclass(frozen=True)
class Table:
    """Panels share their terms and the names of their statistics. All text is unescaped."""

    title: str
    dependent: str
    panels: list[Panel]
    facts: list[tuple[str, str]]
    notes: list[str]
    digits: int = 3


class Cell(NamedTuple):
    text: str
    # Stars or a closing parenthesis, which hang to the right so that the digits line up.
    tail: str = ""
    span: int = 1


class Row(NamedTuple):
    label: str
    cells: list[Cell]
    # "panels" and "blocks" head a section; "error" holds standard errors; "rule" starts a part.
    kind: str = ""


Section = list[Row]


def sections(table: Table, most_columns: int) -> list[Section]:
    """The panels side by side if they fit, and otherwise one under another, in even pieces."""
    if sum(len(panel.blocks) for panel in table.panels) <= most_columns:
        return [_section(table.panels, table.digits)]
    result = []
    # The last panel is the estimator that the summary is of, so it leads when they are stacked.
    for panel in reversed(table.panels):
        count = len(panel.blocks)
        pieces = math.ceil(count / most_columns)
        for start, stop in pairwise(math.ceil(count * k / pieces) for k in range(pieces + 1)):
            piece = panel.columns(start, stop)
            if start:
                piece = replace(piece, heading=f"{panel.heading} (continued)")
            if stop < count:
                piece = replace(piece, common=[], statistics={})
            result.append(_section([piece], table.digits))
    return result


def wrapped(section: Section, room: int) -> Section:
    """Run long names on beside their standard errors, and then on rows of their own."""
    rows: Section = []
    for row in section:
        if row.kind != "error":
            rows.append(row)
            continue
        above = rows.pop()
        names = wrap_name(above.label, room)
        for name, own in zip_longest(names, [above, row]):
            rows.append((own or Row("", []))._replace(label=name or ""))
    return rows


def n_columns(section: Section) -> int:
    return sum(cell.span for cell in section[0].cells)


def _section(panels: list[Panel], digits: int) -> Section:
    spans = [len(panel.blocks) for panel in panels]
    rows = [
        Row("", [Cell(panel.heading, span=len(panel.blocks)) for panel in panels], "panels"),
        Row("", [Cell(block) for panel in panels for block in panel.blocks], "blocks"),
    ]
    for j, (name, _) in enumerate(panels[0].terms):
        values = [value for panel in panels for value in panel.terms[j][1]]
        rows += _estimate_rows(name, values, [1] * len(values), digits)
    if panels[0].common:
        rows.append(Row("Common to all blocks", [], "rule"))
    for j, (name, _) in enumerate(panels[0].common):
        rows += _estimate_rows(name, [panel.common[j][1] for panel in panels], spans, digits)

    footer = []
    if panels[0].sizes:
        footer.append(Row("Block size", [Cell(f"{n:,}") for p in panels for n in p.sizes]))
    for name in panels[0].statistics:
        texts = [format_number(panel.statistics[name], digits) for panel in panels]
        footer.append(Row(name, [Cell(t, span=s) for t, s in zip(texts, spans, strict=True)]))
    return [*rows, *(row._replace(kind="rule") for row in footer[:1]), *footer[1:]]


def _estimate_rows(name: str, values: list[Estimate], spans: list[int], digits: int) -> list[Row]:
    texts = format_estimates([(value.coef, value.se) for value in values], digits)
    above, below = [], []
    for value, (coef, se), span in zip(values, texts, spans, strict=True):
        above.append(Cell(coef, stars(value.pvalue), span))
        below.append(Cell("", "", span) if coef == "NaN" else Cell(f"({se}", ")", span))
    return [Row(name, above), Row("", below, "error")]
