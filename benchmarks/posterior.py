"""Coverage, calibration, break dates and cost of ``posterior()``.

    python benchmarks/posterior.py --reps 200

Each panel gets the default fit. The posterior conditions on the number of blocks, so where that
fit has another number than the truth, it is repeated with ``n_blocks``.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from numpy.random import Generator
from scipy.optimize import linear_sum_assignment

import bigcore
import bigcore.formula.api as bcf
from bigcore.simulation import dgp1, dgp2, from_partition
from bigcore.simulation.backgrounds import background

QUARTER = np.array([[-2.0, 3.0], [2.0, 5.0]]) / 4
BANDS = ((0.5, 0.7), (0.7, 0.9), (0.9, 0.99))
DATE = 25  # the first period after the break, of 40


class Design(NamedTuple):
    draw: Callable[[Generator], pd.DataFrame]
    effects: bool = False  # entity effects, with plain intervals clustered by entity
    dated: bool = False
    time_effects: bool = False


def quarter_strength(loading: float, rng: Generator, **options: Any) -> pd.DataFrame:
    """A loading of 2 leaves x as it is in DGP1."""
    blocks = dgp1(40, 40, seed=0)["block"].to_numpy().reshape(40, 40)
    return from_partition(blocks, QUARTER, loading=loading, seed=rng, **options)


def slopes(rng: Generator, rho: float = 0.0, **options: Any) -> pd.DataFrame:
    """Groups of 60 and 40 entities, with a standard normal x."""
    blocks = np.repeat(1 + (np.arange(100) >= 60)[:, None], 10, axis=1)
    data = from_partition(blocks, [[0, 1], [0, 2]], rho=rho, seed=rng, **options)
    data = with_x(data, data["x"] - 1)
    if rho:
        data["y"] += by_entity(data, rng.normal(size=100))
    return data


def one_break(members: int, size: float, rng: Generator) -> pd.DataFrame:
    """At 40 x 40, the intercept and the slope of some entities rise by ``size``."""
    blocks = np.ones((40, 40), dtype=int)
    blocks[:members, DATE - 1 :] = 2
    data = from_partition(blocks, [[0, 1], [size, 1 + size]], loading=0, seed=rng)
    return with_x(data, data["x"] - 1)


def with_x(data: pd.DataFrame, x: Any) -> pd.DataFrame:
    return data.assign(x=x, y=data["y"] + data["beta_x"] * (x - data["x"]))


def persistent_x(rng: Generator) -> pd.DataFrame:
    """Its entity means are higher in the second group, and it is AR(0.8) about them."""
    data = slopes(rng)
    noise = from_partition(np.ones((100, 10)), [[0]], rho=0.8, seed=rng)["y"]
    return with_x(data, 0.7 * (noise + by_entity(data, rng.normal(size=100)) + data["block"] - 1))


def clustered_x(rng: Generator) -> pd.DataFrame:
    """Its entity means lie in two tight clusters, which agree with the groups for 75%."""
    data = slopes(rng)
    side = (np.arange(100) >= 60) ^ (rng.random(100) < 0.25)
    return with_x(data, 0.6 * data["x"] + 1.6 * by_entity(data, side - 0.5))


def spread_slopes(rng: Generator) -> pd.DataFrame:
    """Slopes of 1 and 3, about which each entity's has a standard deviation of 0.4."""
    data = slopes(rng)
    own = by_entity(data, rng.normal(0, 0.4, 100)) + data["block"] - 1
    return data.assign(y=data["y"] + own * data["x"], beta_x=2.0 * data["block"] - 1)


def own_dates(rng: Generator) -> pd.DataFrame:
    blocks = 1 + (np.arange(20) >= rng.integers(3, 18, (40, 1)))
    return from_partition(blocks, [[0, 1], [0.8, 1.8]], loading=0, seed=rng)


def regimes(rng: Generator) -> pd.DataFrame:
    """Each entity switches with probability 0.15 in each period."""
    blocks = 1 + (rng.integers(2, size=(30, 1)) + np.cumsum(rng.random((30, 30)) < 0.15, 1)) % 2
    return from_partition(blocks, [[0, 1], [1.5, 2.2]], loading=0, seed=rng)


def trending_x(rng: Generator) -> pd.DataFrame:
    """A common break in the slope of a trending x, with shocks to each period."""
    data = one_break(40, 0.3, rng)
    data = with_x(data, data["x"] + 0.1 * data["time"])
    return data.assign(y=data["y"] + rng.normal(size=40)[data["time"] - 1])


def by_entity(data: pd.DataFrame, values: np.ndarray) -> np.ndarray:
    return values[data["entity"] - 1]


DESIGNS = {
    "quarter-strength DGP1": Design(partial(quarter_strength, 2.0)),
    "quarter-strength DGP1, x unrelated": Design(partial(quarter_strength, 0.0)),
    "slopes 1 and 2": Design(slopes),
    "slopes 1 and 2, AR(0.5), effects": Design(partial(slopes, rho=0.5), effects=True),
    "DGP1": Design(lambda rng: dgp1(seed=rng)),
    "DGP2": Design(lambda rng: dgp2(seed=rng)),
    "common break": Design(partial(one_break, 40, 0.24), dated=True),
    "break for a quarter": Design(partial(one_break, 10, 0.6), dated=True),
}
OTHERS = {
    "x a little related": Design(partial(quarter_strength, 0.5)),
    "persistent x": Design(persistent_x),
    "clustered x": Design(clustered_x),
    "t(3) errors": Design(partial(slopes, errors="t3")),
    "skewed errors": Design(partial(slopes, errors="skewed")),
    "unequal variances": Design(partial(quarter_strength, 2.0, tau=2)),
    "gaps": Design(lambda rng: quarter_strength(0.0, rng).sample(frac=0.7, random_state=rng)),
    "spread slopes": Design(spread_slopes),
    "own dates": Design(own_dates),
    "regimes": Design(regimes),
    "trending x": Design(trending_x, effects=True, dated=True, time_effects=True),
}


def replicate(design: Design, seed: int) -> dict[str, Any]:
    warnings.simplefilter("ignore", bigcore.BigcoreWarning)
    data = design.draw(np.random.default_rng(seed))
    effects = {"entity_effects": design.effects, "time_effects": design.time_effects}
    model = bcf.bigcore("y ~ x", data, entity="entity", time="time", **effects)
    fit = partial(model.fit, cov_type="cluster" if design.effects else "nonrobust", progress=False)
    count, start = data["block"].nunique(), time.process_time()
    res = fit()
    found = {"fit": time.process_time() - start, "refitted": res.n_blocks != count}
    res = fit(n_blocks=count) if found["refitted"] else res
    start = time.process_time()
    post = res.posterior(seed=seed, progress=False)
    found |= {"posterior": time.process_time() - start, "warned": not post.converged}

    shared = pd.crosstab(data["block"], res.labels)
    ours = shared.columns[linear_sum_assignment(shared, maximize=True)[1]]
    number = dict(zip(shared.index, ours, strict=True))
    rows, plain, limits = [], res.conf_int(), post.conf_int()
    for block, first in data.groupby("block").first().iterrows():
        for term in res.block_params:
            name, truth = f"block{number[block]}:{term}", first[f"beta_{term}"]
            (a, b), (low, high) = plain.loc[name], limits.loc[name]
            rows.append(
                (f"{block}:{term}", a <= truth <= b, low <= truth <= high, b - a, high - low)
            )
    found["intervals"] = pd.DataFrame(rows, columns=["term", "plain", "covers", "narrow", "width"])

    stated = post.probabilities
    right = (stated.idxmax(axis=1) == data["block"].map(number)).to_numpy()
    stated = stated.max(axis=1).to_numpy()
    inside = [(low <= stated) & (stated < high) for low, high in BANDS]
    found["bands"] = np.array([(at.sum(), stated[at].sum(), right[at].sum()) for at in inside])
    if design.dated:
        dates = post.break_dates
        dates = dates[(dates["from_block"] == number[1]) & (dates["to_block"] == number[2])]
        found["date"] = None if dates.empty else dates.loc[dates["n_entities"].idxmax()]
    return found


def report(name: str, runs: list[dict[str, Any]]) -> None:
    def mean(key: str) -> float:
        return float(np.mean([run[key] for run in runs]))

    print(f"\n{name}: refitted {mean('refitted'):.0%}, warned {mean('warned'):.0%}")
    cost = mean("posterior") / mean("fit")
    print(f"  CPU time {mean('posterior'):.2f} s, or {cost:.1f} default fits")
    table = pd.concat([run["intervals"] for run in runs]).groupby("term").mean()
    for term, row in table.iterrows():
        print(
            f"  {term:<12} plain covers {row['plain']:.3f}, posterior {row['covers']:.3f}, "
            f"at {row['width'] / row['narrow']:.2f} times the width"
        )
    report_bands(runs)
    if "date" in runs[0]:
        dates = pd.DataFrame([run["date"] for run in runs if run["date"] is not None])
        low, high = (dates[side].astype(float) for side in ("conf_low", "conf_high"))
        print(
            f"  of {len(runs)} fits, {len(dates)} have the break and "
            f"{(dates['time'] == DATE).sum()} its date; {((low <= DATE) & (high >= DATE)).sum()} "
            f"intervals hold it, with {(high - low + 1).mean():.1f} periods on average"
        )


def report_bands(runs: list[dict[str, Any]]) -> None:
    totals = np.sum([run["bands"] for run in runs], axis=0)
    for (low, high), (cells, stated, right) in zip(BANDS, totals, strict=True):
        if cells:
            shares = f"stated {stated / cells:.3f}, actual {right / cells:.3f}"
            print(f"  {low}-{high}: {shares} ({cells:,.0f} cells)", flush=True)


def shared_errors(name: str, rng: Generator) -> bigcore.BIGCORE:
    """One block at 30 x 20, with errors that are not independent across entities."""
    data = background("curved" if name == "a curve" else "entity levels", rng, shape=(30, 20))
    series, loads = rng.normal(size=20)[data["time"]], rng.normal(size=(2, 30))[:, data["entity"]]
    if name == "shocks to the slope":
        data["y"] += 0.4 * series * data["x"]
    elif name == "a factor in x and y":
        data["x"] += loads[0] * series
        data["y"] += (loads[0] + loads[1]) * series
    return bcf.bigcore("y ~ x", data, entity="entity", time="time", entity_effects=True)


def errors(seeds: range) -> None:
    """How often intervals hold the slope's mean over all the panels."""
    for name in ("independent errors", "shocks to the slope", "a factor in x and y", "a curve"):
        fits = [shared_errors(name, np.random.default_rng(s)).fit(n_blocks=1) for s in seeds]
        truth = np.mean([res.params.iloc[0] for res in fits])
        for kind, found in {"plain": fits, "posterior": [r.posterior(40) for r in fits]}.items():
            low, high = np.transpose([one.conf_int().iloc[0] for one in found])
            print(f"{name}: {kind} covers {np.mean((low <= truth) & (truth <= high)):.2f}")


def growth() -> None:
    """CPU time for ten times the periods, with 500 draws."""
    both = {"entity_effects": True, "time_effects": True}
    for name, options in {"time effects": {"time_effects": True}, "both effects": both}.items():
        seconds = []
        for n_periods in (20, 200, 2000):  # the first compiles
            data = dgp1(30, n_periods, seed=0)
            model = bcf.bigcore("y ~ x", data, entity="entity", time="time", **options)
            res, start = model.fit(n_blocks=2, progress=False), time.process_time()
            res.posterior(n_draws=500, progress=False)
            seconds.append(time.process_time() - start)
        _, short, long = seconds
        print(f"30 x 2,000 / 30 x 200, {name}: {long / short:.1f} x ({long:.1f} s / {short:.1f} s)")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--reps", type=int, default=200, help="simulated panels per design")
    parser.add_argument("--seed", type=int, default=70_000, help="the seed of the first panel")
    parser.add_argument("--n-jobs", type=int, default=1)
    parser.add_argument("--only", nargs="+", default=[""], help="how the designs' names begin")
    parser.add_argument("--others", action="store_true", help="designs that strain the model")
    parser.add_argument("--growth", action="store_true", help="only time long panels")
    parser.add_argument("--errors", action="store_true", help="only one block, under shared errors")
    args = parser.parse_args()
    if args.growth:
        return growth()
    print(f"{args.reps} panels from seed {args.seed}")
    every, seeds = [], range(args.seed, args.seed + args.reps)
    if args.errors:
        warnings.simplefilter("ignore", bigcore.BigcoreWarning)
        return errors(seeds)
    replicate(DESIGNS["DGP1"], 0)  # compiles
    for name, design in (OTHERS if args.others else DESIGNS).items():
        if name.startswith(tuple(args.only)):
            runs = Parallel(args.n_jobs)(delayed(replicate)(design, seed) for seed in seeds)
            report(name, runs)
            every += runs
    print("\nAll designs")
    report_bands(every)


if __name__ == "__main__":
    main()
