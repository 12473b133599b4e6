"""Real changes take a few periods. The rows on the way are no evidence of a further block."""

import numpy as np

from bigcore._util.typing import Bools, Ints
from bigcore.latent.rows import Rows

# This many rows on each side of a switch are on the way, if both spells are three times as long.
_REACH = 2


def settled_rows(rows: Rows, labels: Ints) -> Bools:
    """The rows that are not next to a switch between two long spells."""
    switches = (np.diff(labels, prepend=0) != 0) & (rows.gaps > 0)
    starts = np.flatnonzero(switches | (rows.gaps == 0))
    long = np.diff(starts, append=rows.nobs) >= 3 * _REACH
    between = starts[1:][switches[starts[1:]] & long[1:] & long[:-1]]
    settled = np.ones(rows.nobs, bool)
    settled[between[:, None] + np.arange(-_REACH, _REACH)] = False
    if rows.time_effects:  # through which the period's other rows feel it
        settled &= (np.bincount(rows.time, settled, rows.n_periods) > 0.9 * rows.counts[1])[
            rows.time
        ]
    return settled
