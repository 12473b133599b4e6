"""The table of a posterior, laid out like the fit's, and what its reader must be told."""

from typing import Any

import numpy as np

from bigcore._util.notes import Note
from bigcore.data.messages import count
from bigcore.inference.notes import nickell_notes
from bigcore.report.content import block_lines, block_names, block_rules, size_line
from bigcore.report.layout import Line, Panel, Part, Table
from bigcore.report.summary import Summary, check_format, coefficient_names
from bigcore.report.text import label

_MOST_RHAT, _FEWEST_EFFECTIVE = 1.1, 50
_SURE = 0.95
_MOST_BREAKS = 12
# A block that keeps less than this share of its cells is no longer the one that was estimated.
_LEAST_KEPT = 0.6
_NOT_DISTINCT = (
    "The blocks are not distinct: they may only approximate differences of degree. These "
    "probabilities and intervals suppose that the blocks exist, and are no evidence that they do."
)


def posterior_notes(post: Any) -> list[Note]:
    res, notes = post._res, []
    if res.n_blocks > 1 and res.verdict in ("approximate", "none"):
        notes.append(Note(_NOT_DISTINCT))
    if post._sampled.level_only:
        text = (
            "Under entity effects, levels cannot place an entity that never changes block. It "
            "counts in the block that the fit gives it, or in block 1 if it changes there."
        )
        notes.append(Note(text))
    notes += map(Note, post._sampled.limits)
    lost = np.flatnonzero(_kept(post) < _LEAST_KEPT) + 1
    if len(lost):
        text = (
            f"The posterior moves over {1 - _LEAST_KEPT:.0%} of the cells out of block "
            f"{', '.join(map(str, lost))}, so its column does not describe the fitted block."
        )
        notes.append(Note(text))
    table = post._diagnostics
    more = f"Raise n_draws from {post.n_draws:,}."
    if table["rhat"].max() > _MOST_RHAT:
        text = (
            f"Not converged. The chains disagree: R-hat is {table['rhat'].max():.2f} for "
            f"{table['rhat'].idxmax()}, so the intervals and probabilities are rough. {more} If "
            "that does not help, several partitions fit about equally well."
        )
        notes.append(Note(text, "ConvergenceWarning"))
    elif table["ess"].min() < _FEWEST_EFFECTIVE:
        text = (
            f"Not converged. The draws of {table['ess'].idxmin()} are worth only "
            f"{table['ess'].min():.0f} independent ones, so the intervals and probabilities are "
            f"rough. {more}"
        )
        notes.append(Note(text, "ConvergenceWarning"))
    return [*notes, *(Note(note.text) for note in nickell_notes(res._fit))]


def summarize_posterior(post: Any, title: str | None, digits: int | None, alpha: float) -> Summary:
    res, digits = post._res, check_format(digits, alpha)
    names, frame = coefficient_names(res), post.summary_frame(alpha)
    varying, common = block_lines(res, alpha, names.rows, (frame, post._levels(alpha)))
    sizes = post._sampled.probabilities.sum(axis=0)
    membership = [
        size_line(res),
        Line("Expected size", [round(size) for size in sizes.tolist()]),
        Line("Expected misplaced", [f"{1 - share:.1%}" for share in _kept(post)]),
    ]
    parts = [
        Part(varying),
        Part(common, "Common to all blocks"),
        Part(membership if res.n_blocks > 1 else membership[:1]),
    ]
    level = f"{100 * (1 - alpha):g}%"
    legend = f"Posterior means, standard deviations in parentheses, {level} intervals in brackets."
    given = f"The posterior is conditional on the number of blocks, here {res.n_blocks}."
    cautions = [n.text for n in post._notes if n.warning or n.text == _NOT_DISTINCT]
    table = Table(
        title="BIGCORE posterior" if title is None else label(title),
        dependent=label(res.model.endog_names),
        panels=[Panel("Posterior", block_names(res), parts, rules=block_rules(res))],
        facts=[*_break_facts(post, alpha), *_facts(post)],
        notes=[legend, *(label(note) for note in post.notes if note not in cautions)],
        digits=digits,
        lead=[*(("Caution", label(text)) for text in cautions), ("Note", given)],
    )
    headings = ["mean", "std dev", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    return Summary(table, frame.set_axis(headings, axis=1).set_axis(names.params))


def _kept(post: Any) -> Any:
    """The mean probability that a block's cells are in it."""
    design = post._fit.design
    own = post._sampled.probabilities[np.arange(len(design.labels)), design.labels]
    return np.bincount(design.labels, own) / design.sizes


def _break_facts(post: Any, alpha: float) -> list[tuple[str, str]]:
    table, found = post.break_conf_int(alpha), []
    for number, row in enumerate(table.head(_MOST_BREAKS).itertuples(), 1):
        dates = f" [{label(row.conf_low)}, {label(row.conf_high)}]" if row.probability else ""
        who = f"group {row.group} ({count(row.n_entities, 'entity', 'entities')})"
        text = f"{label(row.time)}{dates}: {who} from block {row.from_block} to {row.to_block}"
        doubt = f", probability {row.probability:.2f}" if row.probability < 0.995 else ""
        found.append((f"Break {number}", text + doubt))
    if len(table) > _MOST_BREAKS:
        found.append(("More breaks", f"{len(table) - _MOST_BREAKS:,}, in .break_dates"))
    return found


def _facts(post: Any) -> list[tuple[str, str]]:
    sampled, table = post._sampled, post._diagnostics
    doubtful = int((post.certainty < _SURE).sum().sum())
    found = []
    if post.n_blocks > 1:
        cells = f"{doubtful:,} of {post._res.nobs:,} have a probability below {_SURE}"
        source = "the response" + " and the regressors' means" * sampled.uses_regressors
        found += [("Doubtful cells", cells), ("Blocks told by", source)]
    checks = f"R-hat at most {table['rhat'].max():.2f}, effective size at least "
    return [
        *found,
        ("Allows for", ", ".join(sampled.features) or "independent errors; no more was found"),
        ("Draws", f"{post.n_draws:,} in {count(post.n_chains, 'chain')}"),
        ("Convergence", f"{checks}{table['ess'].min():,.0f}"),
    ]
