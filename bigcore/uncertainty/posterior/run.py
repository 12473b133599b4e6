"""Set up the chains for a fit, run them, and pool what they drew."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bigcore._util.checks import whole_number
from bigcore._util.compile import announce_compilation, plain_interrupts
from bigcore._util.memory import spare_bytes
from bigcore._util.parallel import check_jobs, parallel_map
from bigcore._util.runtime import progress_bar, single_blas_thread
from bigcore._util.typing import Floats, Ints
from bigcore.exceptions import PanelDataError
from bigcore.inference.fit import Fit
from bigcore.latent.design import limits
from bigcore.latent.law import Law
from bigcore.latent.learn import fit_law
from bigcore.latent.rows import Rows, prepare
from bigcore.search.limits import least_size
from bigcore.uncertainty.posterior import prior, summaries
from bigcore.uncertainty.posterior.chain import Sampler
from bigcore.uncertainty.posterior.coefficients import Regression
from bigcore.uncertainty.posterior.regressors import offsets
from bigcore.uncertainty.posterior.tally import Breaks, Reference, Tally, switching

_PILOT_SWEEPS, _WARMUP = 30, 40
# Each chain first lets go of the estimate by degrees, so that the chains start apart.
_HEATS = (0.4, 0.4, 0.5, 0.5, 0.6, 0.7, 0.8, 0.9)
# By default the chains stop at the first of these numbers of draws that is worth so many
# independent ones, if they agree. They also stop if they disagree beyond hope.
_STOPS = ((500, 250), (1000, 100), (2000, 100), (3000, 0))
_GOOD_RHAT, _HOPELESS_RHAT = 1.05, 1.5
# Chains report to the progress bar after about this many rows have been swept.
_LEG_ROWS = 1_000_000
_MOST_SHARED, _MOST_CELLS, _MOST_BLOCKS = 4000, 50_000_000, 50
# The numbers that a law and its filter hold for each row.
_PER_ROW = 20


class Plan(NamedTuple):
    n_chains: int
    stops: tuple[tuple[int, int], ...]  # as in _STOPS, with the draws of each chain
    warmup: int
    seed: int
    n_jobs: int | None
    progress: bool | None


@dataclass(frozen=True, eq=False)
class Sampled:
    """Plain arrays, in the sample's order and the user's units. Levels follow the coefficients."""

    probabilities: Floats  # (n, L)
    dates: Floats  # (B, T): the probability of each break at each date
    draws: Floats  # (chains, draws, K)
    means: Floats  # the same shape: each draw's expectation, given its labels and law
    variances: Floats
    rhat: Floats  # (K + L,): of the coefficients, then of the blocks' sizes
    ess: Floats
    features: tuple[str, ...]  # of the law
    uses_regressors: bool
    level_only: bool  # whether entities that never switch were held in place
    limits: tuple[str, ...] = ()  # what the panel's size kept out of the model


def make_plan(n_draws: Any, n_chains: Any, seed: Any, n_jobs: Any, progress: Any) -> Plan:
    n_chains = whole_number("n_chains", n_chains, 1)
    asked = _STOPS if n_draws is None else [(whole_number("n_draws", n_draws, 10 * n_chains), 0)]
    stops = tuple((max(-(-count // n_chains), 10), worth) for count, worth in asked)
    warmup, seed = max(stops[0][0] // 5, _WARMUP), whole_number("seed", seed, 0)
    return Plan(n_chains, stops, warmup, seed, check_jobs(n_jobs), progress)


def sample_posterior(fit: Fit, groups: Ints, breaks: Ints, plan: Plan) -> Sampled:
    """``groups`` has each entity's group, and ``breaks`` is the `Breaks.table` of those groups."""
    _check(fit)
    _check_memory(fit, plan)
    seeds = np.random.SeedSequence(plan.seed).spawn(plan.n_chains + 1)
    pilot, *generators = (np.random.default_rng(seed) for seed in seeds)
    with single_blas_thread(), announce_compilation(plan.progress), plain_interrupts():
        rows = prepare(fit.panel.arrays, fit.design.levels)
        _check_rows(rows, fit)
        labels = fit.design.labels[rows.order].astype(np.int64)
        offset = offsets(fit.panel, rows, labels)
        law, label_prior, state = _settle(fit, rows, labels, offset, pilot)
        ours = groups[fit.panel.arrays.entity[rows.order[rows.starts[:-1]]]]
        ends = np.concatenate([[0], np.cumsum(np.bincount(ours))])
        dated = Breaks(breaks, np.argsort(ours, kind="stable"), ends)
        resting = np.where(switching(labels, rows.starts), 0, labels) if _level_only(fit) else None
        reference = Reference(labels, dated, Regression(fit.estimate, rows), resting)
        start = partial(Sampler, rows, law, offset, label_prior, state, stride=_stride(rows))
        runs = [(start(rng), Tally(reference, rows.n_periods)) for rng in generators]
        tallies = _run(runs, plan, max(_LEG_ROWS // rows.nobs, 10))
    total = plan.n_chains * len(tallies[0].draws)
    rhat, ess = _convergence(tallies)
    counts = sum((tally.cells for tally in tallies[1:]), tallies[0].cells)
    return Sampled(
        probabilities=rows.unsorted(counts / total),
        dates=np.sum([tally.dates for tally in tallies], axis=0) / total,
        draws=np.array([tally.draws for tally in tallies]),
        means=np.array([tally.means for tally in tallies]),
        variances=np.array([tally.variances for tally in tallies]),
        rhat=rhat,
        ess=ess,
        features=law.describe(rows),
        uses_regressors=bool(offset.any()),
        level_only=resting is not None,
        limits=limits(rows, law),
    )


def _check(fit: Fit) -> None:
    n_blocks = fit.design.n_blocks
    if fit.record.search is None:
        raise ValueError(
            "posterior() measures the doubt about blocks that were searched for, and this "
            "partition was given. Use conf_int(), or let the data place the cells: "
            f"fit(n_blocks={n_blocks}).posterior()."
        )
    if fit.panel.arrays.instruments is not None:
        raise ValueError(
            "posterior() needs a likelihood for the response given the terms, and a model with "
            "instruments has none. Use bootstrap()."
        )
    if fit.record.bias_correction is not None:
        raise ValueError(
            "posterior() would bring back the bias that the jackknife removes. Use bootstrap(), "
            "which repeats the correction, or fit without bias_correction."
        )
    if n_blocks > _MOST_BLOCKS:
        raise ValueError(
            f"posterior() samples at most {_MOST_BLOCKS} blocks, and this fit has {n_blocks:,}. "
            "Fit with fewer, by n_blocks=, or use bootstrap()."
        )


def _check_memory(fit: Fit, plan: Plan) -> None:
    sample, n_blocks, width = fit.panel.arrays, fit.design.n_blocks, len(fit.design.units)
    terms, cells = sample.x.shape[1] + sample.z.shape[1], sample.n_entities * sample.n_periods
    # In numbers: what each chain holds by row and by draw, and what one step takes for a moment.
    chain = sample.nobs * (_PER_ROW + 2 * n_blocks + 2 * terms + width) + cells
    chain += plan.stops[-1][0] * (9 * width + 60)
    needed = 8 * (plan.n_chains * chain + sample.nobs * (3 * _PER_ROW + 4 * width))
    if needed > (spare := spare_bytes()):
        raise PanelDataError(
            f"posterior() needs about {needed / 1e9:.1f} GB of memory for {plan.n_chains} chains "
            f"on {sample.nobs:,} rows, and this process has {spare / 1e9:.1f} GB left. Use fewer "
            "chains or draws, or a sample of the entities."
        )


def _check_rows(rows: Rows, fit: Fit) -> None:
    if rows.scale == 0 or fit.estimate.df_resid <= 0:
        raise ValueError("The fit is exact, so it leaves no errors from which to measure doubt.")
    if _n_effects(rows) > _MOST_SHARED:
        raise ValueError(
            f"posterior() draws at most {_MOST_SHARED:,} effects besides the entities', and this "
            f"model has {_n_effects(rows):,}. Absorb fewer, or use bootstrap()."
        )
    if rows.n_entities * rows.n_periods > _MOST_CELLS:
        raise ValueError(
            f"posterior() follows each entity through every period, which makes more than "
            f"{_MOST_CELLS:,} cells here. Use coarser periods, or bootstrap()."
        )


def _settle(
    fit: Fit, rows: Rows, labels: Ints, offset: Floats, rng: np.random.Generator
) -> tuple[Law, prior.Prior, prior.Labels]:
    """The law, the prior and the start.

    The estimate fits too well, and its mistakes look like random effects. So a short chain runs
    first, and the law's parts are chosen again on the labels that it ends with.
    """
    assert fit.record.search is not None
    options, sample = fit.record.search.options, fit.panel.arrays
    least = least_size(sample, options, options.n_blocks)
    law = fit_law(rows, labels).law
    label_prior, state = prior.start(rows, labels, options.structure, least)
    if fit.design.n_blocks > 1:
        pilot = Sampler(rows, law, offset, label_prior, state, rng, _stride(rows))
        for _ in range(_PILOT_SWEEPS):
            pilot.sweep()
        if (pilot.state.labels != labels).any():
            law = fit_law(rows, pilot.state.labels).law
    return law, label_prior, state


def _n_effects(rows: Rows) -> int:
    return sum(int(codes.max()) + 1 for codes in rows.effects)


def _level_only(fit: Fit) -> bool:
    sample = fit.panel.arrays
    return fit.design.n_blocks > 1 and sample.absorbed.entity and not sample.x.shape[1]


def _stride(rows: Rows) -> int:
    """The sweeps between draws of the law, each of which refactors the shared effects."""
    return 3 if _n_effects(rows) < 300 else 10


def _run(runs: list[tuple[Sampler, Tally]], plan: Plan, leg: int) -> list[Tally]:
    done = 0
    with progress_bar(
        len(runs) * (plan.warmup + plan.stops[0][0]), "Posterior", plan.progress
    ) as bar:
        for kept, worth in plan.stops:
            bar.total = len(runs) * (plan.warmup + kept)
            while span := range(done, min(done + leg, plan.warmup + kept)):
                runs = parallel_map(
                    partial(_advance, span, plan.warmup),
                    runs,
                    n_jobs=plan.n_jobs,
                    progress=False,
                    description="",
                    on_result=partial(_tick, bar, len(span)),
                )
                done = span.stop
            tallies = [tally for _, tally in runs]
            rhat, ess = _convergence(tallies)
            hopeless = rhat.max() > _HOPELESS_RHAT and kept > plan.stops[0][0]
            if hopeless or (rhat.max() <= _GOOD_RHAT and ess.min() >= worth):
                break
    return tallies


def _convergence(tallies: list[Tally]) -> tuple[Floats, Floats]:
    return summaries.convergence(np.array([np.hstack([t.draws, t.sizes]) for t in tallies]))


def _tick(bar: Any, sweeps: int, _: object) -> None:
    bar.update(sweeps)


def _advance(span: range, warmup: int, run: tuple[Sampler, Tally]) -> tuple[Sampler, Tally]:
    chain, tally = run
    for sweep in span:
        chain.sweep(_HEATS[sweep] if sweep < len(_HEATS) else 1.0)
        if sweep >= warmup:
            tally.add(chain)
    return run
