"""Partitions scored by description length, and the polish that improves one."""

from dataclasses import dataclass
from hashlib import blake2b

import numpy as np

from bigcore._util.typing import Floats, Ints
from bigcore.fusion.grid import Grid
from bigcore.search import codes
from bigcore.search.blockfit import block_sizes, gls_step, least_squares, residuals
from bigcore.search.codes import CONSTANT, ORDERED, RISING, UNORDERED
from bigcore.search.noise import Noise, NoiseModel
from bigcore.search.patterns import Misfit, losses, mirrored, regroup, renumber

# The ways to write a partition: entities in groups, periods in cohorts, or a chain per entity.
GROUPS, COHORTS, CHAINS = "groups", "cohorts", "chains"
# For each structure, its forms and their (row, column) modes. Cohorts work on the transpose.
_FORMS: dict[str, dict[str, tuple[int, int]]] = {
    "blocks": {GROUPS: (UNORDERED, ORDERED), COHORTS: (ORDERED, UNORDERED), CHAINS: (0, 0)},
    "groups": {GROUPS: (UNORDERED, CONSTANT)},
    "cohorts": {COHORTS: (ORDERED, CONSTANT)},
    "breaks": {COHORTS: (RISING, CONSTANT)},
}
_POLISH_ROUNDS = 12
_NOTABLE_RHO = 0.2
# Scores are remembered for up to this many cells in all.
_REMEMBERED_CELLS = 4_000_000


@dataclass(frozen=True)
class Rules:
    """Which partitions are allowed, and how finely the response is recorded."""

    structure: str
    min_size: int
    blur: float
    chains: bool


@dataclass(frozen=True, eq=False)
class Candidate:
    """A partition with its fit."""

    key: bytes
    labels: Ints  # (N, T), coded by first appearance
    sizes: Floats
    coef: Floats
    resid: Floats
    noise: Noise
    form: str  # the one in which it is shortest
    length: float  # nats

    @property
    def n_blocks(self) -> int:
        return len(self.coef)


class Pool:
    """Scores partitions of one grid, and keeps the best allowed one for each number of blocks."""

    def __init__(self, grid: Grid, rules: Rules) -> None:
        self.grid, self.rules = grid, rules
        self.forms = {
            form: modes
            for form, modes in _FORMS[rules.structure].items()
            if form != CHAINS or rules.chains
        }
        self.best: dict[int, Candidate] = {}
        self._free = grid.nobs - grid.effects.rank - len(grid.z)
        self._noise = NoiseModel(grid, rules.blur)
        self._scored: dict[bytes, Candidate] = {}
        self._polished: set[tuple[bytes, str, bool]] = set()
        self.best[1] = self.score(np.zeros(grid.y.shape, np.int64))

    @property
    def leader(self) -> Candidate:
        return min(self.best.values(), key=lambda candidate: candidate.length)

    def score(self, labels: Ints) -> Candidate:
        """Fit a partition that has the requested structure, and keep it if it is a best."""
        grid = self.grid
        if self.rules.structure == "breaks":
            labels = np.tile(np.cumsum(np.diff(labels[0], prepend=-1) != 0), (len(labels), 1))
        labels = np.array(labels, dtype=np.int64, order="C")
        n_blocks = renumber(labels.reshape(-1))
        key = blake2b(labels.astype(np.int16).data, digest_size=16).digest()
        if key in self._scored:
            return self._scored[key]
        candidate = self._weighted(self.fitted(labels, least_squares(grid, labels, n_blocks), key))
        if (len(self._scored) + 1) * grid.y.size > _REMEMBERED_CELLS:
            self._scored.clear()
        self._scored[key] = candidate
        self.offer(candidate)
        return candidate

    def _weighted(self, candidate: Candidate) -> Candidate:
        """Under persistent errors, least squares is too far from the best fit to compare by."""
        for _ in range(2):
            labels, noise = candidate.labels, candidate.noise
            if abs(noise.rho) < _NOTABLE_RHO:
                break
            step = gls_step(
                self.grid, labels, candidate.n_blocks, candidate.resid, noise.precision, noise.rho
            )
            stepped = self.fitted(labels, candidate.coef + step, candidate.key)
            candidate = stepped if stepped.length < candidate.length else candidate
            if abs(candidate.noise.rho - noise.rho) < 0.02:
                break
        return candidate

    def offer(self, candidate: Candidate) -> None:
        """Keep a candidate that is allowed and beats the best with as many blocks."""
        if self._allows(candidate):
            rival = self.best.get(candidate.n_blocks)
            if rival is None or candidate.length < rival.length - 1e-7:
                self.best[candidate.n_blocks] = candidate

    def allowed(self) -> list[Candidate]:
        """The allowed candidates that are still remembered."""
        return [*self.best.values(), *filter(self._allows, self._scored.values())]

    def _allows(self, candidate: Candidate) -> bool:
        return candidate.sizes.min() >= self.rules.min_size and candidate.coef.size < self._free

    def fitted(self, labels: Ints, coef: Floats, key: bytes = b"") -> Candidate:
        """The description length of a partition at these coefficients."""
        grid, n_blocks = self.grid, len(coef)
        resid, _ = residuals(grid, labels, coef)
        noise = self._noise.fit(resid)
        lengths = {}
        for form, modes in self.forms.items():
            if form == CHAINS:
                counts = codes.transitions(labels, grid.observed, n_blocks)
                # The extra log n leaves near ties to the forms that are easier to read.
                lengths[form] = codes.chain_code(counts) + np.log(grid.nobs)
            else:
                lines = labels if form == GROUPS else mirrored(labels)
                lengths[form] = codes.pattern_code(lines, n_blocks, *modes)
        form = min(lengths, key=lengths.__getitem__)
        # The second charge matters only in tiny panels, where a few blocks can fit anything.
        k = coef.size
        charge = k * np.log(grid.nobs) + k * (k + 1) / max(self._free - k - 1, 0.1)
        length = noise.cost + charge + lengths[form]
        sizes = block_sizes(grid, labels, n_blocks)
        return Candidate(key, labels, sizes, coef, resid, noise, form, float(length))

    def polish(self, candidate: Candidate, form: str, thorough: bool = False) -> Candidate:
        """Alternate least squares and the best labels in one form. Returns the best one met."""
        best, idle = None, 0
        for _ in range(_POLISH_ROUNDS):
            if candidate.n_blocks == 1 or (candidate.key, form, thorough) in self._polished:
                break
            self._polished.add((candidate.key, form, thorough))
            candidate = self.score(self.relabel(candidate, form, thorough))
            gain = np.inf if best is None else best.length - candidate.length
            best = candidate if best is None or gain > 1e-7 else best
            # Give up on a candidate that is far behind and closing in too slowly to catch up.
            behind = best.length - self.best.get(best.n_blocks, best).length
            idle = idle + 1 if gain < max(0.2 * behind, 1e-4 * self.grid.nobs) else 0
            if idle > (behind < 10):
                break
            thorough = thorough and gain > 1.0
        return best or candidate

    def relabel(self, candidate: Candidate, form: str, thorough: bool = False) -> Ints:
        """The best labels at the candidate's coefficients, with no block below the least size."""
        grid, noise = self.grid, candidate.noise
        fits = np.tensordot(grid.x, candidate.coef, (0, 1))
        own = fits.reshape(-1)[np.arange(0, fits.size, fits.shape[2]) + candidate.labels.ravel()]
        deviation = np.subtract(
            (candidate.resid + own.reshape(grid.y.shape))[:, :, None], fits, fits
        )
        # The long-run variance of AR(1) errors, since a label is judged on a run of periods.
        rho = max(noise.rho, 0.0)
        weight = (1 - rho) / (1 + rho)
        kept = np.arange(candidate.n_blocks)
        while True:
            if form == CHAINS:
                misfit = Misfit(deviation, noise.precision, noise.nu, 0.0, weight, False)
                counts = codes.transitions(candidate.labels, grid.observed, candidate.n_blocks)
                counts = np.ascontiguousarray(counts[np.append(kept, -1)][:, kept]) + 0.5
                price = -np.log(counts / counts.sum(axis=1, keepdims=True))
                labels = codes.best_chains(losses(misfit), grid.observed, price)
            else:
                labels = self._regroup(candidate, form, deviation, weight, thorough)
            sizes = block_sizes(grid, labels, len(kept))
            small = np.flatnonzero((sizes > 0) & (sizes < self.rules.min_size))
            if not len(small) or (sizes > 0).sum() == 1:
                return _without_empty_blocks(labels, sizes)
            stays = np.flatnonzero(sizes > 0)
            stays = stays[stays != small[sizes[small].argmin()]]
            kept, deviation = kept[stays], deviation.take(stays, axis=2)

    def _regroup(
        self, candidate: Candidate, form: str, deviation: Floats, weight: float, thorough: bool
    ) -> Ints:
        lines, precision, effects = (
            candidate.labels,
            candidate.noise.precision,
            self.grid.row_effects,
        )
        rho = candidate.noise.rho
        if form == COHORTS:
            rho = 0.0  # its rows are periods, and nothing carries over from one entity to the next
            lines, deviation, precision = mirrored(lines), mirrored(deviation), mirrored(precision)
            effects = self.grid.col_effects
        groups, firsts = codes.distinct_rows(lines)
        # A partition written in another form has a pattern for nearly every row: start afresh.
        if form != candidate.form and len(firsts) > 8:
            groups, thorough = np.zeros_like(groups), True
        misfit = Misfit(deviation, precision, candidate.noise.nu, rho, weight, effects)
        modes = self.forms[form]
        labels = regroup(misfit, groups, modes, thorough and modes[0] != RISING)
        return labels if form == GROUPS else mirrored(labels)


def _without_empty_blocks(labels: Ints, sizes: Floats) -> Ints:
    """Absent cells can take a label that no observation has; give them the largest block's."""
    if sizes.min() > 0:
        return labels
    return np.where(sizes > 0, np.arange(len(sizes)), sizes.argmax())[labels]
