"""Speed, size, coverage and calibration of the tools for entities that differ by degrees.

python benchmarks/degrees.py --only speed diagnostics --reps 500
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from published import cells, long, show
from scipy.signal import lfilter

import bigcore
import bigcore.formula.api as bcf
from bigcore import simulation as sim

Draws = Callable[[int], Iterator[np.random.Generator]]


def model(data: pd.DataFrame, formula: str = "y ~ x", **options: Any) -> bigcore.BIGCORE:
    return bcf.bigcore(formula, data, entity="entity", time="time", **options)


def seconds(task: Callable[[], Any], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        task()
        times.append(time.process_time() - start)
    return min(times)


def spread(n: int, t: int, rng: np.random.Generator) -> pd.DataFrame:
    x, z, e = rng.standard_normal((3, n, t))
    level, slope = rng.normal(1, 0.5, (2, n, 1))
    return long(cells("none", n, t), {}, y=level + slope * x + z + e, x=x, z=z)


def speed(draws: Draws) -> None:
    """CPU seconds from the frame to the result, on both sides."""

    def random(n: int) -> list[str]:
        data = spread(n, 10, next(draws(0)))
        ours = seconds(lambda: model(data).fit_random_coefficients())
        if n > 2000:
            return [f"random coefficients, {n:,} x 10", f"{ours:.3f}", "", ""]
        # Its default optimizer fails here, after ten times as long, which would flatter us.
        rival = smf.mixedlm("y ~ x", data, groups="entity", re_formula="x")
        theirs = seconds(lambda: rival.fit(method="lbfgs"), 1)
        return [f"random coefficients, {n:,} x 10", f"{ours:.3f}", "MixedLM", f"{theirs:.3f}"]

    def mean_group(n: int, t: int) -> list[str]:
        data = spread(n, t, next(draws(0)))
        ours = seconds(lambda: model(data, "y ~ x + z").fit_mean_group())
        theirs = seconds(lambda: smf.ols("y ~ x + z", data).fit())
        return [f"mean group, {n:,} x {t}", f"{ours:.3f}", "smf.ols", f"{theirs:.3f}"]

    rows = [*map(random, (2000, 20_000, 200_000)), mean_group(10_000, 100), mean_group(100_000, 10)]
    show(["fit", "seconds", "rival", "seconds"], rows)


def two_factors(shape: str, rng: np.random.Generator) -> pd.DataFrame:
    """Two AR(0.5) factors move x and y at 80 x 40, with correlated loadings. Slopes are 1 or 2."""
    truth = cells(shape, 80, 40)
    factors = lfilter([1], [1, -0.5], rng.standard_normal((2, 90)))[:, -40:]
    in_y = rng.normal(1, 1, (80, 2))
    in_x = 0.5 * in_y + rng.normal(0.5, 0.87, (80, 2))
    e, u = rng.standard_normal((2, 80, 40))
    x = in_x @ factors + e
    y = (1 + truth) * x + rng.standard_normal((80, 1)) + in_y @ factors + u
    return long(truth, {}, y=y, x=x, slope=1.0 + truth)


SHAPES = {"none": "none", "group": "two groups", "both": "a break for half"}


def adjusted_rand(first: pd.Series, second: pd.Series) -> float:
    table = pd.crosstab(first, second).to_numpy()
    both, rows, columns, total = (
        (counts * (counts - 1)).sum() / 2
        for counts in (table, table.sum(axis=1), table.sum(axis=0), table.sum())
    )
    chance = rows * columns / total
    return 1.0 if table.size == 1 else (both - chance) / ((rows + columns) / 2 - chance)


def search(draws: Draws) -> None:
    """The default fit under factors="auto"."""

    def one(data: pd.DataFrame) -> list[bool]:
        res = model(data, factors="auto").fit(progress=False)
        count, close = res.factors.shape[1] == 2, adjusted_rand(res.labels, data["block"]) >= 0.9
        return [count, close, count and close, res.verdict == "distinct"]

    def row(shape: str, name: str) -> list[str]:
        shares = np.mean([one(two_factors(shape, rng)) for rng in draws(1)], axis=0)
        return [name, *(f"{share:.0%}" for share in shares)]

    headings = ["blocks", "two factors", "ARI of 0.9", "both", '"distinct"']
    show(headings, (row(*case) for case in SHAPES.items()))


def coverage(draws: Draws) -> None:
    """Of 95% intervals, with the true blocks and factors=2."""

    def one(data: pd.DataFrame) -> list[float]:
        res = model(data, factors=2).fit_blocks("block")
        truth = data["slope"].groupby(res.labels).first().to_numpy()
        fits = res, res.get_robustcov_results("HC1"), res.get_robustcov_results("cluster")
        bounds = [fit.conf_int() for fit in fits]
        return [np.mean((b[0] < truth) & (truth < b[1])) for b in bounds]

    def row(shape: str, name: str) -> list[str]:
        shares = np.mean([one(two_factors(shape, rng)) for rng in draws(2)], axis=0)
        return [name, *(f"{share:.1%}" for share in shares)]

    show(["blocks", "classical", "HC1", "cluster"], (row(*case) for case in SHAPES.items()))


def diagnostics(draws: Draws) -> None:
    """The share of p-values below 5%, where every null holds."""
    within = {"entity_effects": True}
    cases: dict[str, dict[str, Any]] = {
        "30 x 20, no effects": {},
        "10 x 20, entity effects": {"n": 10, **within},
        "200 x 8, entity effects": {"n": 200, "t": 8, **within},
        "30 x 20, both effects, gaps": {"keep": 0.8, "time_effects": True, **within},
        "30 x 20, a known break for half": {"shape": "both", **within},
        "30 x 20, unequal variances": {"unequal": 0.5, **within},
        "30 x 20, two factors": {"factors": 2},
        "30 x 20, trends, gaps": {"keep": 0.7, "entity_trends": True},
        "30 x 20, seasons by entity": {"absorb": "entity:season"},
        "30 x 20, shared seasons": {"absorb": "season", **within},
        "30 x 20, effects by region and period": {"absorb": "region:time", **within},
        "30 x 20, time effects alone": {"time_effects": True},
        "8 x 80, both effects": {"n": 8, "t": 80, "time_effects": True, **within},
        "30 x 20, CCE": {"factors": "cce"},
    }

    def one(
        rng: np.random.Generator,
        n: int = 30,
        t: int = 20,
        shape: str = "none",
        keep: float = 1.0,
        unequal: float = 0.0,
        **options: Any,
    ) -> pd.Series:
        truth, (x, z, e) = cells(shape, n, t), rng.standard_normal((3, n, t))
        y = (1 + truth) * x + z + e * rng.lognormal(0, unequal, (n, 1))
        if "factors" in options:
            factors = rng.standard_normal((2, t))
            in_x, in_y = rng.normal([[[1, 0]], [[0, 1]]], 1, (2, n, 2)) @ factors
            x, y = x + in_x, y + in_x + in_y
        data = long(truth, {}, y=y, x=x, z=z).sample(frac=keep, random_state=rng)
        data = data.assign(season=data["time"] % 4, region=data["entity"] % 3)
        return model(data, "y ~ x + z", **options).fit_blocks("block").diagnostics()["pvalue"]

    def row(name: str, options: dict[str, Any]) -> list[str]:
        table = pd.DataFrame([one(rng, **options) for rng in draws(3)])
        pvalues = (table[test] for test in table)
        return [name, *(f"{(p < 0.05).mean():.1%}" if p.notna().all() else "" for p in pvalues)]

    headings = ["panel", "slopes", "delta", "poolability", "CD", "LM", "serial"]
    show(headings, (row(*case) for case in cases.items()))


def classify(draws: Draws) -> None:
    """New entities of DGP2, after a fit to 60 others over 10 periods."""

    def one(rng: np.random.Generator, known: bool, **noise: Any) -> pd.DataFrame:
        data = sim.dgp2(160, 10, seed=rng, **noise)
        old, new = data[data["entity"] <= 60], data[data["entity"] > 60]
        fitted = model(old)
        least = {"n_blocks": 3, "structure": "groups", "criterion": "ssr"}
        res = fitted.fit_blocks("block") if known else fitted.fit(**least)
        meaning = old["block"].groupby(res.labels).agg(lambda blocks: blocks.mode()[0])
        table = res.classify(new)
        right = table.idxmax(axis=1).map(meaning) == new["block"]
        found = {"sure": table.max(axis=1), "right": right}
        return pd.DataFrame(found).assign(warned=bool(table.attrs["unplaced"]))

    def row(name: str, known: bool, **noise: Any) -> list[str]:
        found = pd.concat([one(rng, known, **noise) for rng in draws(4)])
        bins = found.groupby(pd.cut(found["sure"], [0, 0.6, 0.8, 0.95, 1.01]), observed=False)
        means = bins.mean().to_numpy()
        pairs = [f"{sure:.2f}, {right:.2f}" if sure > 0 else "" for sure, right, _ in means]
        shares = (f"{found[column].mean():.1%}" for column in ("right", "warned"))
        return [name, "known" if known else "searched", *shares, *pairs]

    cases: dict[str, dict[str, Any]] = {
        "the paper's": {},
        "variance 40": {"sigma2": 40},
        "variance 40, x alike in all groups": {"sigma2": 40, "loading": 0},
        "the same with AR(0.5)": {"sigma2": 40, "loading": 0, "rho": 0.5},
    }
    print("Each range of the top probability gives its mean, then the share that is right.\n")
    show(
        [
            "errors",
            "blocks",
            "right",
            "calls with a misfit",
            "to 0.6",
            "to 0.8",
            "to 0.95",
            "above",
        ],
        (row(name, known, **noise) for name, noise in cases.items() for known in (True, False)),
    )


def main() -> None:
    cases = {run.__name__: run for run in (speed, search, coverage, diagnostics, classify)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", nargs="+", choices=cases, default=list(cases))
    parser.add_argument("--reps", type=int, default=100, help="draws of each design")
    parser.add_argument("--seed", type=int, default=7305)
    args = parser.parse_args()
    warnings.simplefilter("ignore", bigcore.BigcoreWarning)

    def draws(stream: int) -> Iterator[np.random.Generator]:
        return (np.random.default_rng([args.seed, stream, r]) for r in range(args.reps))

    for name in args.only:
        print(f"## {name}\n")
        cases[name](draws)


if __name__ == "__main__":
    main()
