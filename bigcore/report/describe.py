"""Who is in each block and when, in the user's labels."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bigcore._util.console import printable
from bigcore._util.typing import Ints
from bigcore.data.messages import count
from bigcore.report import verdict
from bigcore.report.groups import Grid, block_grid, entity_groups, has_gaps, spells
from bigcore.report.text import escape_html, label

__all__ = ["BlockDescription", "describe_blocks"]

# How much is printed. The attributes always hold everything.
_MOST_GROUPS = 25
_MOST_MEMBERS = 100
_MOST_SPELLS = 12


class BlockDescription:
    """The groups of entities that pass through the same blocks at the same times.

    Returned by ``res.describe_blocks()``. It prints as text and shows as a table in a notebook.
    Groups are numbered from 1 by falling size. An entity with gaps joins a group that it agrees
    with in every period where it is observed.

    Attributes
    ----------
    groups : pandas.Series
        Each entity's group.
    spells : pandas.DataFrame
        A row per group and spell: ``group``, ``block``, ``start``, ``end`` (both included) and
        ``n_periods``.
    breaks : pandas.DataFrame
        A row per change of block: ``group``, ``time`` (the first period observed in the new
        block), ``from_block`` and ``to_block``.

    Examples
    --------
    >>> import bigcore.formula.api as bcf
    >>> from bigcore.simulation import from_partition
    >>> data = from_partition([[1, 1, 1, 1]] * 3 + [[1, 2, 2, 2]] * 2, [[0, 1], [2, 3]], seed=0)
    >>> res = bcf.bigcore("y ~ x", data, entity="entity", time="time").fit_blocks("block")
    >>> res.describe_blocks().breaks
       group  time  from_block  to_block
    0      2     2           1         2
    """

    _caution = ""  # pickles of 0.1.0 lack it

    def __init__(self, grid: Grid, entities: pd.Index, periods: pd.Index, caution: str) -> None:
        self._caution, self._grid, self._periods = caution, grid, periods.to_flat_index()
        group, patterns = entity_groups(grid)
        self.groups = pd.Series(group + 1, index=entities.copy(), name="group")
        row, self.spells = self._spells(patterns)
        self.spells.insert(0, "group", row + 1)
        later = np.flatnonzero(np.diff(row) == 0) + 1
        block = self.spells["block"].to_numpy()
        self.breaks = pd.DataFrame(
            {
                "group": row[later] + 1,
                "time": self.spells["start"].array[later],
                "from_block": block[later - 1],
                "to_block": block[later],
            }
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _grid=sparse.csr_array(state["_grid"]))  # once a dense array

    def to_frame(self) -> pd.DataFrame:
        """A row per entity and spell, dated by that entity's own observations."""
        row, frame = self._spells(self._grid)
        frame.insert(0, "entity", self.groups.index.to_flat_index()[row])
        frame.insert(1, "group", self.groups.to_numpy()[row])
        return frame

    def _spells(self, grid: Grid) -> tuple[Ints, pd.DataFrame]:
        row, block, first, last, cells = spells(grid)
        dates = {"start": self._periods[first], "end": self._periods[last]}
        return row, pd.DataFrame({"block": block, **dates, "n_periods": cells})

    def __repr__(self) -> str:
        lines = [self._headline()]
        for heading, runs, breaks, members in self._entries():
            lines += ["", heading]
            fields = [("" if k else "Spells:", run) for k, run in enumerate(runs)]
            for name, text in [*fields, ("Breaks:", breaks), ("Members:", members)]:
                lead = f"  {name:<9}"
                lines += textwrap.wrap(text, 88, initial_indent=lead, subsequent_indent=" " * 11)
        return printable("\n".join([*lines, *(f"\n{remark}" for remark in self._remarks())]))

    def _repr_html_(self) -> str:
        def row(tag: str, cells: list[str]) -> str:
            style = "text-align:left;vertical-align:top;padding:0.2em 0.6em;"
            wraps = ["white-space:nowrap", "white-space:nowrap", "min-width:6em", "max-width:36em"]
            pairs = zip(wraps, cells, strict=True)
            return (
                f"<tr>{''.join(f'<{tag} style={style + w!r}>{c}</{tag}>' for w, c in pairs)}</tr>"
            )

        rows = [row("th", ["Group", "Spells", "Breaks", "Members"])]
        for heading, runs, breaks, members in self._entries():
            listed = "<br>".join(map(escape_html, runs))
            rows.append(row("td", [heading, listed, escape_html(breaks), escape_html(members)]))
        table = f'<table style="table-layout:auto;margin:0">{"".join(rows)}</table>'
        remarks = "".join(f"<p>{remark}</p>" for remark in self._remarks())
        return f"<div><p><b>{self._headline()}</b></p>{table}{remarks}</div>"

    def _headline(self) -> str:
        entities = count(len(self.groups), "entity", "entities")
        blocks, groups = int(self._grid.max()), int(self.groups.max())
        counts = f"{count(blocks, 'block')}; {entities} in {count(groups, 'group')}"
        return f"{counts}. {self._caution}." if self._caution else counts

    def _entries(self) -> list[tuple[str, list[str], str, str]]:
        entries = []
        for group in range(1, min(self.groups.max(), _MOST_GROUPS) + 1):
            members = self.groups.index[self.groups.to_numpy() == group]
            own = self.spells[self.spells["group"] == group]
            runs = [
                f"{label(run.start)}{f' to {label(run.end)}' if run.n_periods > 1 else ''}: "
                f"block {run.block}"
                for run in own.head(_MOST_SPELLS).itertuples()
            ]
            if len(own) > _MOST_SPELLS:
                runs.append(f"and {len(own) - _MOST_SPELLS:,} more in .spells")
            entries.append(
                (
                    f"Group {group} ({count(len(members), 'entity', 'entities')})",
                    runs,
                    _listing(pd.Index(own["start"])[1:], _MOST_SPELLS, ".breaks") or "none",
                    _listing(members, _MOST_MEMBERS, ".groups"),
                )
            )
        return entries

    def _remarks(self) -> list[str]:
        remarks = []
        rest = self.groups[self.groups > _MOST_GROUPS]
        if len(rest):
            remarks.append(
                f"Not shown: {count(rest.nunique(), 'smaller group')} with "
                f"{count(len(rest), 'entity', 'entities')}. See .groups and .spells."
            )
        if has_gaps(self._grid):
            remarks.append("Some members have gaps. to_frame() dates each entity's own spells.")
        return remarks


def _listing(values: pd.Index, most: int, attribute: str) -> str:
    names = [label(value) for value in values[:most]]
    # What is too long to list in full gets a short sample.
    names = names if len(values) <= most else names[:12]
    text = ("; " if any("," in name for name in names) else ", ").join(names)
    rest = len(values) - len(names)
    return f"{text} and {rest:,} more in {attribute}" if rest else text


def describe_blocks(res: Any) -> BlockDescription:
    """The entity groups of a fit, each with its spells and break dates."""
    panel = res._panel
    return BlockDescription(block_grid(res), panel.entities, panel.periods, verdict.caution(res))
