"""Telling the user when the search met quite other blocks that fit about as well."""

from bigcore._util.notes import Note
from bigcore.core.partition import overlap
from bigcore.search.candidates import Candidate, Pool

# Odds of 20 to 1, in nats: less is no strong evidence for one partition over another.
_NEAR = 3.0
_NOTABLE_SHARE = 0.1


def rival_notes(pool: Pool, chosen: Candidate, n_blocks: int | None) -> list[Note]:
    """A note on the near rival that differs most from ``chosen``, if it differs notably."""
    seen = pool.grid.observed > 0
    labels, share, rival = chosen.labels[seen], 0.0, chosen
    for other in pool.allowed():
        if other.length < chosen.length + _NEAR and n_blocks in (None, other.n_blocks):
            table = overlap(labels, other.labels[seen])
            moved = 1 - min(table.max(axis=0).sum(), table.max(axis=1).sum()) / len(labels)
            share, rival = (moved, other) if moved > share else (share, rival)
    if share < _NOTABLE_SHARE:
        return []
    count = "one block" if rival.n_blocks == 1 else f"{rival.n_blocks} blocks"
    return [
        Note(
            f"The data do not settle the blocks: a partition with {count} that moves "
            f"{share:.0%} of the cells scores almost as well."
        )
    ]
