"""The prior over labels: entities fall into classes, and each class has a path of blocks.

It has the search's two forms. In one, the number of classes is unknown, as in Miller and
Harrison's mixture of finite mixtures (2018), and a path's penalty lies in its number of switches.
In the other, each entity is a class of its own and its path is a Markov chain.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, logsumexp, softmax

from bigcore._util.typing import Floats, Ints
from bigcore.latent.codes import DIRICHLET, GROUPS, MOST_PATTERNS, dates_codes, encode, sequences
from bigcore.latent.rows import Rows

_MOST_CLASSES = MOST_PATTERNS + 16


class Prior(NamedTuple):
    """Prices are minus log probabilities."""

    moves: Floats  # (L + 1, L): the price of each step of a path; the last row is for its start
    switches: Floats  # (T,): the further price of a path with this many switches
    cumulative: Floats  # (T,): the distribution function of a new class's switches
    births: Floats  # the log weight of a new class beside this many others
    least: int  # the rows in the smallest block
    regroup: bool  # whether entities change class
    spares: int  # how many new classes each entity is offered
    reroute: bool  # whether paths change
    markov: bool  # whether ``moves`` is itself drawn


class Labels(NamedTuple):
    """A state of the labels. Arrays by class have room to spare, and empty classes are ignored."""

    classes: Ints  # (N,)
    members: Ints  # (G,): how many entities each class has
    paths: Ints  # (G, T)
    labels: Ints  # (n,)
    sizes: Ints  # (L,)

    def copy(self) -> "Labels":
        return Labels(*(part.copy() for part in self))


def start(rows: Rows, labels: Ints, structure: str, least: int) -> tuple[Prior, Labels]:
    """The prior that suits these labels, and the labels as a state."""
    n_blocks, n_entities, n_periods = int(labels.max()) + 1, rows.n_entities, rows.n_periods
    classes, markov = _classes(rows, labels, structure)
    free = structure == "blocks" and not markov
    room = max(min(_MOST_CLASSES, n_entities) if free else 0, int(classes.max()) + 1)
    paths = np.zeros((room, n_periods), np.int64)
    paths[: classes.max() + 1] = sequences(rows, labels, classes)
    state = Labels(
        classes, np.bincount(classes, minlength=room), paths, labels.copy(), np.bincount(labels)
    )

    counts = np.arange(n_periods)
    dates = dates_codes(n_periods - 1)
    ways = gammaln(n_periods) - gammaln(counts + 1) - gammaln(n_periods - counts)
    switches = dates + counts * math.log(max(n_blocks - 1, 1))
    if markov:
        switches = np.zeros(n_periods)
    elif structure == "breaks":
        switches = np.where(counts == n_blocks - 1, 0.0, np.inf)
    prior = Prior(
        moves=np.zeros((n_blocks + 1, n_blocks)),
        switches=switches,
        cumulative=np.cumsum(softmax(ways - dates)),
        births=_births(n_entities, room) if free else np.zeros(room + 1),
        least=int(min(least, state.sizes.min())),
        regroup=n_blocks > 1 and (free or structure == "groups"),
        spares=2 * free,
        reroute=n_blocks > 1 and structure != "groups",
        markov=markov,
    )
    return prior, state


def redraw_moves(prior: Prior, state: Labels, rng: np.random.Generator) -> Prior:
    """A Markov chain's probabilities, given the paths."""
    n_blocks = len(state.sizes)
    before = np.column_stack([np.full(len(state.paths), n_blocks), state.paths[:, :-1]])
    counts = np.bincount((before * n_blocks + state.paths).ravel(), minlength=prior.moves.size)
    drawn = rng.standard_gamma(counts.reshape(prior.moves.shape) + DIRICHLET) + 1e-300
    return prior._replace(moves=-np.log(drawn / drawn.sum(axis=1, keepdims=True)))


def _classes(rows: Rows, labels: Ints, structure: str) -> tuple[Ints, bool]:
    """Each entity's class, and whether each is a Markov chain of its own."""
    first = labels[rows.starts[:-1]]
    if structure in ("cohorts", "breaks"):
        return np.zeros(rows.n_entities, np.int64), False
    if (labels == first[rows.entity]).all():
        return first, False
    partition = encode(rows, labels)
    if partition.form == GROUPS and partition.groups is not None:
        return partition.groups.astype(np.int64), False
    return np.arange(rows.n_entities), True


def _births(n_entities: int, most: int) -> Floats:
    """There are k classes, some perhaps empty, with a probability in proportion to 1 / k(k + 1)."""
    k, used = np.arange(1, most + 1), np.arange(most + 1)[:, None]
    terms = gammaln(k + 1) - gammaln(np.maximum(k - used, 0) + 1) - np.log(k * (k + 1))
    terms += gammaln(DIRICHLET * k) - gammaln(DIRICHLET * k + n_entities)
    totals = logsumexp(np.where(k >= used, terms, -np.inf), axis=1)
    return np.append(math.log(DIRICHLET) + np.diff(totals), -np.inf)
