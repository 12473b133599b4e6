"""From a contest to a verdict, and the accounts that are shown as its evidence."""

import math
from typing import NamedTuple

import numpy as np

from bigcore._util.typing import Floats, Ints
from bigcore.latent.codes import encode
from bigcore.latent.learn import TOLERANCE, enrich, settle, with_skew
from bigcore.latent.likelihood import MixedFit, score
from bigcore.search.borders import with_terms
from bigcore.search.contest import Contest
from bigcore.search.diagnose import outliers, persistence
from bigcore.search.evidence import Account, Evidence
from bigcore.search.ladder import Ladder


class Decision(NamedTuple):
    verdict: str
    reported: MixedFit
    blocks: MixedFit | None  # the best account with blocks, or with as many as were asked for
    rival: MixedFit  # the best account without
    shown: tuple[MixedFit, ...]

    @property
    def margin(self) -> float:
        return -math.inf if self.blocks is None else self.rival.score - self.blocks.score

    @property
    def best(self) -> MixedFit:
        """The account that explains the data best, of those with the reported count or none."""
        return self.blocks if self.blocks is not None and self.margin > 0 else self.rival


def decide(contest: Contest, n_blocks: int | None = None, approximate: bool = True) -> Decision:
    """Blocks are distinct if they beat every account without. Else plain ones stand in."""
    plain, rich = (_finalists(ladder, n_blocks) for ladder in (contest.plain, contest.rich))
    for count, fit in rich.items():
        if count in plain and not fit.law.beyond_noise:  # an empty background is no other account
            plain[count] = rich[count] = lowest(plain[count], fit)
    rival = lowest(plain[1], rich[1])
    with_blocks = [[fit for count, fit in side.items() if count > 1] for side in (plain, rich)]
    leaders = [lowest(*side) for side in with_blocks if side]
    blocks = lowest(*leaders) if leaders else None
    asked = [side[n_blocks] for side in (plain, rich) if n_blocks in side]
    shown = (plain[1], rich[1], *leaders, *asked)
    if n_blocks == 1:
        return Decision("none", rival, blocks, rival, shown)
    found = blocks is not None and blocks.score < rival.score
    blocks = lowest(*asked) if asked else blocks
    if blocks is not None and blocks.score < rival.score:
        return Decision("distinct", blocks, blocks, rival, shown)
    if asked:
        verdict = "approximate" if found or rival.law.continuous else "none"
        return Decision(verdict, lowest(*asked) if found else asked[0], blocks, rival, shown)
    stand_in = lowest(*plain.values())
    if approximate and stand_in.n_blocks > 1 and rival.law.continuous:
        return Decision("approximate", stand_in, blocks, rival, shown)
    return Decision("none", rival, blocks, rival, shown)


def evidence_of(decision: Decision, final: MixedFit, doubtful: Floats) -> Evidence:
    """The decision as plain data, in the user's units. ``final`` has the result's labels."""
    reported, rows = decision.reported, final.rows
    fits = [fit for fit in (*decision.shown, decision.blocks, reported) if fit is not None]
    fits = sorted({id(fit): fit for fit in fits}.values(), key=_place)
    at = {id(fit): position for position, fit in enumerate(fits)}
    extreme, sizes = outliers(decision.best if decision.verdict == "none" else final)
    order = np.argsort(rows.order[extreme])
    return Evidence(
        verdict=decision.verdict,
        accounts=tuple(_account(fit, twin=_is_twin(fit, reported)) for fit in fits),
        reported=at[id(reported)],
        blocks=None if decision.blocks is None else at[id(decision.blocks)],
        rival=at[id(decision.rival)],
        continuous=decision.rival.law.continuous,
        persistence=persistence(reported),
        doubtful=doubtful,
        outliers=rows.order[extreme][order],
        outlier_sizes=rows.sign * sizes[order],
    )


def lowest(*fits: MixedFit) -> MixedFit:
    """The fit with the lowest score. One that is no more than rounding lower does not win."""
    least = min(fit.score for fit in fits)
    return next(fit for fit in fits if fit.score <= least + 1e-6)


def _finalists(ladder: Ladder, n_blocks: int | None) -> dict[int, MixedFit]:
    """Skew may take the place of blocks, so every count up to the leader's is weighed with it."""
    top = max(ladder.leader.n_blocks, 2)
    counts = sorted(count for count in ladder.best if count <= top or count == n_blocks)
    blocks = ladder.leader_with_blocks
    counts += [blocks.n_blocks] if blocks is not None and blocks.n_blocks not in counts else []
    return {count: with_terms(with_skew(ladder.best[count])) for count in counts}


def _place(fit: MixedFit) -> tuple[int, bool]:
    return fit.n_blocks, fit.law.beyond_noise


def _is_twin(fit: MixedFit, reported: MixedFit) -> bool:
    return fit is not reported and _place(fit) == _place(reported)


def _account(fit: MixedFit, twin: bool) -> Account:
    rows, law = fit.rows, fit.law
    count = "1 block" if fit.n_blocks == 1 else f"{fit.n_blocks} blocks"
    count += " (others)" * twin
    parts = fit.parts._replace(misfit=fit.parts.misfit + rows.nobs * math.log(rows.scale))
    return Account(
        f"{count}, {'with background' if law.beyond_noise else 'noise only'}",
        fit.n_blocks,
        *parts,
        features=law.describe(rows) + ("skew",) * fit.skewed,
    )


def law_given(decision: Decision, labels: Ints) -> MixedFit:
    """The best law for these blocks, starting from each that the decision weighed."""
    rows = decision.rival.rows
    partition = encode(rows, labels[rows.order])
    if partition.key == decision.best.partition.key:
        return decision.best
    starts = (score(rows, partition, fit.law) for fit in decision.shown)
    best = lowest(*(settle(start, TOLERANCE) for start in starts))
    return enrich(best, TOLERANCE) if best.law.background else best
