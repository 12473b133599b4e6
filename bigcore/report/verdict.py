"""The verdict on the blocks in words: what was found, against what rival, and what to try next."""

import math
from collections.abc import Sequence
from typing import Any

from bigcore.data.messages import count
from bigcore.search.evidence import CLOSE, Account, Evidence

# The features in which entities, or periods, differ by degrees.
_OF_ENTITIES = ("entity levels", "entity trends", "entity slopes", "a common factor")
_OF_PERIODS = ("period shocks", "period slopes")
_GRADUAL = (*_OF_ENTITIES, *_OF_PERIODS, "smooth variation")
SPELLED = {
    "period slopes": "slopes that vary by period",
    "smooth variation": "curvature or drift",
}
# With fewer periods than this, clustering by period does more harm than good.
_FEWEST_PERIOD_CLUSTERS = 20
# Errors this persistent are close to a random walk, and differences suit them better.
_NEAR_UNIT_ROOT = 0.9
WARNING = "ApproximateBlocksWarning"
NATS = "Nats are log odds: a lead of d nats is odds of exp(d) to 1."


def paragraphs(res: Any) -> list[tuple[str, str]]:
    """The opening of a summary, as (name, text). Empty if the fit has no verdict."""
    evidence: Evidence | None = res._evidence
    if evidence is None:
        return []
    asked = res._record.search.options.n_blocks
    reasons = [_contest(evidence, res.n_blocks), _other_count(evidence, asked, res.criterion)]
    found = [
        ("Verdict", headline(res)),
        ("Evidence", " ".join(filter(None, reasons))),
        ("Reading", " ".join(filter(None, [_reading(res, evidence), _advice(res, evidence)]))),
    ]
    return [(name, text) for name, text in found if text]


def footnotes(res: Any) -> list[str]:
    """What the words of the opening mean."""
    if res._evidence is None:
        return []
    return [
        "An account is a set of blocks, with a law for what they leave unexplained. Each is "
        f"scored by its misfit plus a charge for complexity. {NATS} See .evidence and "
        "plot_evidence()."
    ]


def headline(res: Any) -> str:
    """One sentence that follows "Verdict:"."""
    evidence: Evidence = res._evidence
    shown, winner = res.n_blocks, _winning_blocks(evidence)
    if winner is not None:
        found = f"distinct blocks{_closeness(_lead(evidence, winner))}"
        if shown == 1:
            return f"the data show {found}, but one block was asked for."
        if evidence.verdict != "distinct":
            return f"the data show {found}, but not these {shown:,}, which only approximate them."
        if winner.n_blocks == shown:
            return f"the data show {shown:,} {found}."
        if res.criterion == "ssr":
            return f"the data show {found}, though others score better than these {shown:,}."
        return f"the data show {found}, though not that there are {shown:,}."
    leads = [_lead(evidence, account) for account in evidence.accounts if account.n_blocks > 1]
    close = _closeness(max(leads, default=-math.inf))
    # A narrow search says nothing of the blocks that it did not look for.
    absent = f"the data do not show distinct {res.structure}{close}"
    differ = f"{_who_differs(evidence.accounts[evidence.rival])} by degrees"
    if shown == 1:
        but = f", but {differ}" if evidence.continuous else ""
        return f"{absent}; one block is reported{but}."
    if evidence.continuous:
        return f"{absent}; {differ}, and these {shown:,} blocks only approximate that."
    return f"{absent}; these {shown:,} blocks were asked for, and may be fitting noise."


def caution(res: Any) -> str:
    """A label for plots and listings, which travel without the summary. Empty if none is due."""
    if res.n_blocks == 1 or res.verdict in (None, "distinct"):
        return ""
    kind = "Approximate blocks" if res.verdict == "approximate" else "Blocks as asked for"
    return f"{kind}: not shown to be distinct"


def in_words(account: Account) -> str:
    """Such as "one block with period shocks and persistent errors"."""
    blocks = "one block" if account.n_blocks == 1 else f"{account.n_blocks:,} blocks"
    return f"{blocks} with {features(account.features) or 'independent errors'}"


def features(names: Sequence[str]) -> str:
    own = [name.removeprefix("entity ") for name in names if name.startswith("entity ")]
    rest = [SPELLED.get(name, name) for name in names if not name.startswith("entity ")]
    if not own:
        return _joined(rest)
    spread = f"a smooth spread of entity {_joined(own)}"
    return f"{spread}, plus {_joined(rest)}" if rest else spread


def odds(margin: float) -> str:
    """The size of a difference in scores, and what it means."""
    size = abs(margin)
    if size > math.log(1e6):
        return f"{_nats(size)} (odds of over a million to 1)"
    return f"{_nats(size)} (odds of about {float(f'{math.exp(size):.2g}'):,.7g} to 1)"


def _nats(size: float) -> str:
    return f"{size:,.{1 if size < 20 else 0}f} nats"


def _lead(evidence: Evidence, account: Account) -> float:
    return evidence.accounts[evidence.rival].score - account.score


def _winning_blocks(evidence: Evidence) -> Account | None:
    """The best account, if it has blocks. Under ``n_blocks=`` it may not be the one reported."""
    best = _best(evidence.accounts)
    return best if _lead(evidence, best) > 0 and best.n_blocks > 1 else None


def _closeness(lead: float) -> str:
    return ", in a close call" if abs(lead) < CLOSE else ""


def _contest(evidence: Evidence, shown: int) -> str:
    rival, reported = evidence.accounts[evidence.rival], evidence.accounts[evidence.reported]
    if evidence.blocks is None:
        return f"The best account is {in_words(rival)}. The search found no blocks to rival it."
    blocks = evidence.accounts[evidence.blocks]
    if evidence.margin > 0:
        winner = "The blocks" if blocks.n_blocks == shown else count(blocks.n_blocks, "block")
        text = f"The strongest rival is {in_words(rival)}. "
        text += f"{winner} beat it by {odds(evidence.margin)}."
    elif shown == 1:
        text = (
            f"The best account is {in_words(rival)}. Its strongest rival, with "
            f"{blocks.n_blocks:,} blocks, loses by {odds(evidence.margin)}."
        )
    else:
        text = f"The strongest rival is {in_words(rival)}. "
        if blocks is reported or math.isclose(blocks.score, reported.score, abs_tol=0.05):
            text += f"It beats these blocks by {odds(evidence.margin)}."
        else:
            layered = any(name in _GRADUAL for name in blocks.features)
            other = f"{blocks.n_blocks:,} blocks{' on top of such differences' * layered}"
            text += (
                f"It beats the blocks shown by {_nats(reported.score - rival.score)}. Another "
                f"account, with {other}, comes closer and loses by {odds(evidence.margin)}."
            )
    if evidence.close:
        text += (
            f" Under {math.exp(CLOSE):.0f} to 1 is a close call: another sample could go the "
            "other way."
        )
    return text


def _other_count(evidence: Evidence, asked: int | None, criterion: str) -> str:
    """With ``n_blocks=``, whether another number of blocks would have done better."""
    own = [account for account in evidence.accounts if account.n_blocks == asked]
    others = [account for account in evidence.accounts if account.n_blocks != asked]
    # For one block, the contest has said it all.
    if asked in (None, 1) or not own or not others:
        return ""
    best = _best(others)
    lead = _best(own).score - best.score
    if lead <= 0:
        return f"No other count that was tried scores better than n_blocks={asked}."
    if best.n_blocks == 1:  # the contest has given the margin
        return f"You set n_blocks={asked}, and one block scores better."
    text = f"You set n_blocks={asked}, and {best.n_blocks:,} blocks score better, by {odds(lead)}."
    if criterion == "ssr":
        text = f"These blocks minimize the sum of squares. Others score better, by {odds(lead)}."
    if evidence.margin <= 0 < _lead(evidence, best):
        text += f" They beat that rival by {_nats(_lead(evidence, best))}."
    return text


def _reading(res: Any, evidence: Evidence) -> str:
    winner = _winning_blocks(evidence)
    also = " and criterion=" if res.criterion == "ssr" else ""
    free = f"Leave out n_blocks={also} to see the blocks that the data support."
    if winner is not None and evidence.verdict != "distinct":
        if res.n_blocks == 1:
            return "The coefficients average over the blocks. Leave out n_blocks= to see them."
        return (
            "These borders mean little, and the stars are no evidence that these blocks differ. "
            f"{free}"
        )
    if winner is not None and winner.n_blocks != res.n_blocks:
        return f"Some of these borders may be spurious or missing. {free}"
    if res.n_blocks > 1 and evidence.verdict != "distinct":
        return (
            "The number of blocks and their borders mean little, and the stars are no evidence "
            "that the blocks differ. Real blocks that lie close together can get this verdict too."
        )
    if res.n_blocks == 1 and evidence.continuous:
        return "One block does not mean that all are alike: it averages over these differences."
    left = [name for name in evidence.accounts[evidence.reported].features if name in _GRADUAL]
    return f"Besides the blocks, the data show {features(left)}." if left else ""


def _advice(res: Any, evidence: Evidence) -> str:
    """What the winning account has and the model lacks."""
    distinct = evidence.verdict == "distinct"
    if not distinct and _winning_blocks(evidence) is not None:
        return ""  # what the rival has may only stand in for the blocks
    found = evidence.accounts[evidence.reported if distinct else evidence.rival].features
    sample = res._panel.arrays
    absorbed = sample.absorbed
    remedies = [
        ("entity levels", absorbed.entity, "entity_effects=True"),
        ("period shocks", absorbed.time or absorbed.cce, "time_effects=True"),
        ("entity trends", absorbed.trend is not None, "entity_trends=True"),
        ("a common factor", absorbed.cce or sample.instruments is not None, 'factors="cce"'),
        ("smooth variation", not sample.x.size, "nonlinear terms"),
    ]
    steps = [remedy for name, moot, remedy in remedies if name in found and not moot]
    if not distinct and evidence.persistence > _NEAR_UNIT_ROOT:
        steps.append("first differences with diff()")
    sentences = [f"Try {_joined(steps, 'or')}."] if steps else []
    if not distinct and res.structure != "blocks":
        sentences.append(f"Only {res.structure} were sought: leave out structure= for any shape.")

    many = res.n_periods >= _FEWEST_PERIOD_CLUSTERS
    across = many and any(name in found for name in (*_OF_PERIODS, "a common factor"))
    # Clustering by entity is no cure for what a period's entities share.
    curable = across or any(name in found for name in _OF_ENTITIES)
    errors = "errors clustered by entity and period" if across else 'cov_type="cluster"'
    robust = res.cov_type in ("cluster", "hac-groupsum")
    if res.n_blocks > 1 and not distinct:
        option = "n_blocks=1" if res._record.search.options.n_blocks else "approximate=False"
        clustered = "" if robust or not curable else f", with {errors}"
        sentences.append(f"For one set of average coefficients, use {option}{clustered}.")
    elif not robust and curable:
        sentences.append(f"The standard errors ignore such differences: use {errors}.")
    return " ".join(sentences)


def _who_differs(rival: Account) -> str:
    entities = any(name in _OF_ENTITIES for name in rival.features)
    periods = any(name in _OF_PERIODS for name in rival.features)
    if entities or periods:
        return " and ".join(["entities"] * entities + ["periods"] * periods) + " differ"
    return "the coefficients vary"


def _best(accounts: Sequence[Account]) -> Account:
    return min(accounts, key=lambda account: account.score)


def _joined(words: Sequence[str], last: str = "and") -> str:
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else "".join(words)
