"""A fit whose terms have blocks of their own, laid out by term."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bigcore.inference.fit import Fit
from bigcore.report import splits
from bigcore.report.layout import Line, Value
from bigcore.report.splits import joined, term_name
from bigcore.search.tree import along_of

_MOST_BLOCKS = 6


def term_lines(fit: Fit, lines: Sequence[Line]) -> tuple[list[Line], list[Line]]:
    """From a line per term with a value per flat block: those that vary, and those that do not."""
    ties = fit.design.ties
    assert ties is not None
    varying, common = [], []
    for line, own in zip(lines, ties.T, strict=False):
        if not isinstance(line.values, list):
            continue
        values: list[Value] = [line.values[first] for first in np.unique(own, return_index=True)[1]]
        if len(values) > 1:
            varying.append(Line(line.name, values + [None] * (int(ties.max()) + 1 - len(values))))
        elif not isinstance(values[0], str):  # a level that all share is only the base
            common.append(Line(line.name, values[0]))
    return varying, common


def headline(fit: Fit) -> str:
    """Such as "x (2 blocks) and z (3 blocks)"."""
    return joined([f"{joined(names)} ({own.max() + 1} blocks)" for names, own in _maps(fit)])


def members(fit: Fit) -> list[tuple[str, str]]:
    """For each map, who or when each of its blocks but the largest applies to."""
    found = []
    for names, own in _maps(fit):
        labels, parts = own[fit.design.labels], []
        for block in range(1, min(int(own.max()) + 1, _MOST_BLOCKS)):
            inside = labels == block
            along = along_of(fit.panel.arrays, labels >= 0, inside)
            parts.append(f"block {block + 1} is {splits.cells(fit.panel, inside, ~inside, along)}")
        rest = (
            "block 1 is the rest" if own.max() < _MOST_BLOCKS else "see .term_labels for the rest"
        )
        found.append((", ".join(names), f"{'; '.join([*parts, rest])}."))
    return found


def _maps(fit: Fit) -> list[tuple[list[str], Any]]:
    """Terms with the same blocks are named together."""
    assert fit.design.ties is not None
    found: dict[bytes, tuple[list[str], Any]] = {}
    for term, own in enumerate(fit.design.ties.T):
        if own.any():
            found.setdefault(own.tobytes(), ([], own))[0].append(term_name(fit, term))
    return list(found.values())
