"""Large panels: search a subsample, then carry its accounts to every row and weigh them there."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bigcore._util.notes import Note
from bigcore._util.typing import Ints
from bigcore.latent import codes, factors
from bigcore.latent.law import Law, Noise
from bigcore.latent.learn import settle
from bigcore.latent.likelihood import MixedFit, score
from bigcore.latent.rows import Rows
from bigcore.latent.viterbi import Scene, best_paths, sequence_costs
from bigcore.search.contest import Contest
from bigcore.search.ladder import Ladder
from bigcore.search.moves.relabel import chain_prices, relabel, scene_of
from bigcore.search.rules import MOST_BLOCKS, Rules
from bigcore.search.verdict import decide

# Beyond the first number of rows, the search starts on a subsample with about the second.
MOST_ROWS, _SAMPLED_ROWS = 30_000, 10_000
# Periods are thinned, in runs of this length, before fewer entities than this are left.
_RUN, _FEWEST_ENTITIES = 6, 100
_ROUNDS = 4
# Blocks that win on the subsample by this many nats would win on all rows.
_DECISIVE = 50.0


class Piece(NamedTuple):
    whole: Rows
    rows: Rows
    kept: Ints  # its rows' positions in ``whole``
    thinned: bool  # whether periods were left out


def draw(rows: Rows, rng: np.random.Generator) -> Piece:
    """Whole entities at random and, in a long panel, evenly spaced runs of their periods."""
    count = max(_SAMPLED_ROWS * rows.n_entities // rows.nobs, _FEWEST_ENTITIES)
    chosen = (rng.permutation(rows.n_entities) < count)[rows.entity]
    every = int(chosen.sum()) // _SAMPLED_ROWS
    if every > 1:
        position = np.arange(rows.nobs) - rows.starts[rows.entity]
        # An entity's first rows are always kept, so that none is lost to the thinning.
        chosen &= (rows.time // _RUN % every == 0) | (position < 2)
    kept = np.flatnonzero(chosen)
    return Piece(rows, rows.at(kept), kept, every > 1)


class Spread(NamedTuple):
    contest: Contest  # on all rows, or on the subsample if that was decisive
    fit: MixedFit | None  # in that case, its blocks on all rows
    note: Note


def spread(
    small: Contest, piece: Piece, rules: Rules, n_blocks: int | None, always: bool
) -> Spread:
    """Carry the subsample's accounts to all rows. The search goes on where they show more.

    With ``always``, all accounts are carried even if the subsample was decisive.
    """
    rows, decision = piece.whole, decide(small, n_blocks)
    whole = Contest(rows, rules)
    for ladder in whole.ladders:
        ladder.thrifty, ladder.naive, ladder.most = True, False, small.plain.most
    one = score(rows, codes.one_block(rows), _carried(small.plain.best[1].law, piece))
    whole.plain.offer(one)

    def carry(fit: MixedFit) -> Ladder:
        ladder = whole.ladders[fit.law.beyond_noise]
        ladder.polish(_extended(fit, piece, one, rules.structure), rounds=_ROUNDS)
        return ladder

    decisive = decision.verdict == "distinct" and decision.margin > _DECISIVE
    if decisive and not always and n_blocks in (None, decision.reported.n_blocks):
        ladder = carry(decision.reported)
        fit = ladder.best.get(decision.reported.n_blocks)
        if fit is not None and n_blocks is None and fit.n_blocks < MOST_BLOCKS:
            ladder.split(fit)
        if fit is not None and (n_blocks is not None or ladder.leader is fit):
            return Spread(small, fit, _note(piece, "The evidence is the subsample's. The"))

    for side in small.ladders[: 2 - small.clean]:
        found = [side.leader_with_blocks, side.best.get(n_blocks or 0)]
        for fit in {id(fit): fit for fit in found if fit and fit.n_blocks > 1}.values():
            carry(fit)
    whole.plain.offer(settle(one, whole.tolerance, whole.plain.leader.score))
    if small.clean:
        whole.plain.climb()
    bar = min(fit.score for side in whole.ladders for fit in side.best.values())
    bare = score(rows, one.partition, _carried(small.rich.best[1].law, piece))
    whole.rich.offer(settle(bare, whole.tolerance, bar))
    if whole.plain.leader.n_blocks > 1 and (small.clean or decision.verdict == "distinct"):
        whole.rich.offer(whole.with_background(whole.plain.leader, bar))
    # All rows may show differences of degree that the subsample was too small for.
    if whole.rich.leader.n_blocks > 1 and whole.rich.best[1].score < bar + 0.002 * rows.nobs:
        whole.strengthen_rival()
    if not whole.clean:
        whole.against_background()
    return Spread(whole, None, _note(piece, "The verdict, the"))


def _note(piece: Piece, words: str) -> Note:
    rows = piece.rows
    return Note(
        f"Large panel: the search began on a subsample of {rows.nobs:,} rows from "
        f"{rows.n_entities:,} entities. {words} blocks and all estimates use every row. "
        "Where blocks are not distinct, another seed= can give others."
    )


def _carried(law: Law, piece: Piece) -> Law:
    """The parts of a subsample's law that mean the same on all rows."""
    whole, rows = piece.whole, piece.rows
    law = replace(law, noise=Noise(1 / float(law.noise.precision(rows.nobs).mean())))
    if piece.thinned:
        law = factors.without_factors(law)
    if law.continuous and rows.spread[1] != whole.spread[1]:
        return Law(law.background, law.pacf, law.noise)
    if law.smooth and rows.smooth.shape[1] != whole.smooth.shape[1]:
        law = replace(law, smooth=())
    return law


def _extended(fit: MixedFit, piece: Piece, one: MixedFit, structure: str) -> MixedFit:
    """Give every row a block, by the coefficients and the sequences that the subsample found."""
    rows, law = piece.whole, _carried(fit.law, piece)
    scene, table = _scene(fit, piece, one, law), fit.partition.table
    if table is None or fit.partition.form != codes.GROUPS:
        prices = chain_prices(fit.rows, fit.partition.labels, fit.n_blocks)
        prices = prices._replace(groups=np.zeros(rows.n_entities))
        partition = codes.encode(rows, best_paths(rows, scene, None, prices)[0])
    else:
        costs = sequence_costs(scene, table) - np.log(np.bincount(fit.partition.groups))  # type: ignore[arg-type]
        used, groups = np.unique(costs.argmin(axis=1), return_inverse=True)
        labels = table[used][groups[rows.entity], rows.time]
        partition = codes.encode(rows, labels, groups)
        if piece.thinned and partition.n_blocks == fit.n_blocks:
            blocks = labels[np.unique(partition.labels, return_index=True)[1]]
            scene = scene._replace(errors=np.ascontiguousarray(scene.errors[:, blocks]))
            partition = relabel(rows, scene, partition, structure)
    return score(rows, partition, law)


def _scene(fit: MixedFit, piece: Piece, one: MixedFit, law: Law) -> Scene:
    """The errors under each block. The period effects of one block are put right by the fit's."""
    scene, time = scene_of(one, law, fit.coef), piece.rows.time
    gaps = scene.errors[piece.kept, fit.partition.labels] - fit.resid
    counts = np.bincount(time)
    seen = np.flatnonzero(counts)
    means = np.bincount(time, gaps)[seen] / counts[seen]
    offsets = np.interp(np.arange(piece.whole.n_periods), seen, means)
    return scene._replace(errors=scene.errors - offsets[piece.whole.time, None])
