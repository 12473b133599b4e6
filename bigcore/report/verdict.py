"""The opening of a summary: what was found, who and when, how sure, and what to try next."""

import math
from collections.abc import Sequence
from typing import Any

from bigcore.report import by_term, rules, splits
from bigcore.report.entity_spread import spread_sentence
from bigcore.report.splits import joined
from bigcore.search.evidence import Evidence
from bigcore.search.tree import BOTH, ENTITIES, PERIODS, VARIABLE, Split

# The features of a mixed model in which entities, or periods, differ by degrees.
_OF_ENTITIES = ("entity levels", "entity trends", "entity slopes", "a common factor")
_OF_PERIODS = ("period shocks", "period slopes")
SPELLED = {
    "period slopes": "slopes that vary by period",
    "smooth variation": "curvature or drift",
}
WARNING = "ApproximateBlocksWarning"
# Errors this persistent are close to a random walk, and differences suit them better.
_NEAR_UNIT_ROOT = 0.9
_MOST_SPLITS = 6
# An unused split that explains less than this share is not worth a reader's time.
_NOTABLE = 0.02


def paragraphs(res: Any) -> list[tuple[str, str]]:
    """As (name, text). Empty if the fit has no verdict."""
    evidence: Evidence | None = res._evidence
    if evidence is None:
        return []
    found = [
        ("Verdict", headline(res)),
        *(by_term.members(res._fit) if res._fit.design.ties is not None else ()),
        *_split_lines(res, evidence),
        ("Held out", _held_out(res, evidence)),
        ("Spread", _spread(res, evidence)),
        ("Next", _advice(res, evidence)),
    ]
    return [(name, text) for name, text in found if text]


def headline(res: Any) -> str:
    """One sentence that follows "Verdict:"."""
    evidence: Evidence = res._evidence
    shown, asked = res.n_blocks, res._record.search.options.n_blocks
    used = [split for split in evidence.splits or () if split.used]
    missed = any(split.distinct and not split.used for split in evidence.splits or ())
    if res._fit.design.ties is not None and shown > 1:
        terms = by_term.headline(res._fit)
        if evidence.verdict == "distinct":
            return f"the data show distinct blocks in {terms}."
        return f"the data do not show distinct blocks; approximate ones differ in {terms}."
    if evidence.verdict == "distinct":
        more = ", and more than were asked for" if asked and missed else ""
        return f"the data show {shown:,} distinct blocks{more}."
    if shown == 1 and missed and asked:
        return "the data show distinct blocks, but one block was asked for."
    real = sum(split.distinct for split in used)
    if real:
        verb = "is" if real == 1 else "are"
        few = f"only {real} of their {len(used)} splits {verb} distinct"
        return f"these {shown:,} blocks are approximate: {few}."
    # A narrow search says nothing of the blocks that it did not look for.
    absent = f"the data do not show distinct {res.structure}"
    if missed:
        absent = "the largest division in the data is not distinct"
    if shown == 1:
        but = f", but {_who_differs(evidence)}" if evidence.continuous else ""
        return f"{absent}; one block is reported{but}."
    if evidence.continuous:
        return (
            f"{absent}; {_who_differs(evidence)}, and these {shown:,} blocks only approximate that."
        )
    return f"{absent}; these {shown:,} blocks were asked for, and may be fitting noise."


def caution(res: Any) -> str:
    """A label for plots and listings, which travel without the summary. Empty if none is due."""
    if res.n_blocks == 1 or res.verdict in (None, "distinct"):
        return ""
    kind = "Approximate blocks" if res.verdict == "approximate" else "Blocks as asked for"
    return f"{kind}: not shown to be distinct"


def features(names: Sequence[str]) -> str:
    own = [name.removeprefix("entity ") for name in names if name.startswith("entity ")]
    rest = [SPELLED.get(name, name) for name in names if not name.startswith("entity ")]
    return joined([f"random entity {joined(own)}", *rest] if own else rest)


def _split_lines(res: Any, evidence: Evidence) -> list[tuple[str, str]]:
    if evidence.splits is None:
        return [
            (
                "Splits",
                "none are recorded in a result that bigcore 0.2.0 saved. Fit again to see them.",
            )
        ]

    def line(split: Split) -> str:
        if split.used and split.terms:  # each term's own line has said who and when
            terms = joined([splits.term_name(res._fit, term) for term in split.terms])
            along = split.along.replace(BOTH, "both axes")
            return f"{terms}, along {along}. It {splits.in_words(split)}."
        return f"{splits.describe(res._fit, split)}. It {splits.in_words(split)}."

    used = [split for split in evidence.splits if split.used]
    found = [(f"Split {k}", line(split)) for k, split in enumerate(used[:_MOST_SPLITS], 1)]
    if len(used) > _MOST_SPLITS:
        found.append(("More", f"{len(used) - _MOST_SPLITS:,} further splits are in .splits."))
    left = [split for split in evidence.splits if not split.used]
    return found + [("Not used", line(s)) for s in left if not used or s.explained >= _NOTABLE]


def _held_out(res: Any, evidence: Evidence) -> str:
    if evidence.verdict == "distinct" or res.n_blocks == 1:
        return ""
    errors = "The errors below take the blocks as known: report those of .confirm()."
    if evidence.kept is None or math.isnan(evidence.kept):
        return f"not measured. {errors}"
    return f"{max(evidence.kept, 0):.0%} of the differences hold up on other rows. {errors}"


def _advice(res: Any, evidence: Evidence) -> str:
    """What to do about what the blocks leave."""
    if evidence.verdict == "distinct":
        return ""
    if res._record.search.options.n_blocks and any(
        s.distinct and not s.used for s in evidence.splits or ()
    ):
        return "leave out n_blocks= to see the blocks that the data support."
    found, absorbed = evidence.accounts[evidence.rival].features, res._panel.arrays.absorbed
    remedies = {
        (smooth := rules.interaction(res._fit)): bool(smooth),
        "entity_effects=True": "entity levels" in found and not absorbed.entity,
        "time_effects=True": "period shocks" in found
        and not (absorbed.time or absorbed.has_factors),
        "entity_trends=True": "entity trends" in found and absorbed.trend is None,
        "diff()": evidence.persistence > _NEAR_UNIT_ROOT,
        "any shape, without structure=": res.structure != "blocks",
    }
    steps = [remedy for remedy, due in remedies.items() if due]
    return (
        f"try {joined(steps, 'or')}."
        if (steps and evidence.continuous) or res.structure != "blocks"
        else ""
    )


def _spread(res: Any, evidence: Evidence) -> str:
    """Where entities differ by degrees, by how much, and what estimates that."""
    ruled = bool(res._panel.arrays.variables)
    return "" if evidence.verdict == "distinct" or ruled else spread_sentence(res._panel)


def _who_differs(evidence: Evidence) -> str:
    found = evidence.splits or ()
    kinds = {split.along for split in found if split.used or split is found[0]}
    if not kinds:
        names = evidence.accounts[evidence.rival].features
        kinds = {ENTITIES} if any(name in _OF_ENTITIES for name in names) else set()
        kinds |= {PERIODS} if any(name in _OF_PERIODS for name in names) else set()
    if VARIABLE in kinds:
        return "the coefficients may change by degrees"
    if kinds in ({ENTITIES}, {PERIODS}):
        return f"{kinds.pop()} differ by degrees"
    return "entities drift apart" if kinds == {BOTH} else "entities and periods differ by degrees"
