"""Accuracy of the default fit on designs that the paper does not have.

    python benchmarks/accuracy.py --replications 100 --n-jobs 2

The paper's own designs are in ``python -m bigcore montecarlo``.
"""

import argparse
import warnings
import zlib
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from numpy.random import Generator

import bigcore
import bigcore.formula.api as bcf
from bigcore.simulation import dgp1, dgp2, from_partition, score
from bigcore.simulation.study import FITS

VECTORS = np.array([[-2.0, 3.0], [2.0, 5.0]])
ERRORS = {
    "normal": {},
    "t(3)": {"errors": "t3"},
    "skewed": {"errors": "skewed"},
    "heteroskedastic": {"tau": 2},
    "AR(0.7)": {"rho": 0.7},
}


def drawn(
    rule: Callable[..., Any], n: int, t: int, coefficients: Any, rng: Generator, **options: Any
) -> pd.DataFrame:
    """A panel whose cell (i, t), counted from 0, is in the block ``rule(i, t)``."""
    blocks = np.broadcast_to(rule(*np.ogrid[:n, :t]), (n, t)).astype(int)
    return from_partition(blocks, coefficients, seed=rng, **options)


def dgp1_blocks(n: int, t: int) -> np.ndarray:
    return dgp1(n, t, seed=0)["block"].to_numpy().reshape(n, t)


def homogeneous(n: int, t: int, rng: Generator, **options: Any) -> pd.DataFrame:
    return from_partition(np.ones((n, t), int), VECTORS[:1], seed=rng, **options)


def own_breaks(rng: Generator) -> pd.DataFrame:
    dates = rng.integers(2, 19, (40, 1))
    return drawn(lambda i, t: t >= dates, 40, 20, VECTORS, rng)


def scattered(rng: Generator) -> pd.DataFrame:
    return from_partition(rng.integers(0, 2, (20, 20)), VECTORS, seed=rng)


def quarter_strength(rng: Generator) -> pd.DataFrame:
    # Four times the loading leaves x as it is in DGP1.
    return from_partition(dgp1_blocks(40, 40), VECTORS / 4, loading=2.0, seed=rng)


def with_gaps(rng: Generator) -> pd.DataFrame:
    return dgp1(40, 40, seed=rng).sample(frac=0.8, random_state=rng)


def five_terms(rng: Generator) -> pd.DataFrame:
    coefficients = np.hstack([VECTORS, [[1, -1, 0.5], [1, 1, 0.5]]])
    return from_partition(dgp1_blocks(40, 40), coefficients, correlation=0.7, seed=rng)


def with_effects(design: Callable[..., pd.DataFrame], rng: Generator) -> pd.DataFrame:
    """N(0, 9) entity effects, which also shift x, in place of the block intercepts."""
    data = design(rng=rng)
    noise = data["y"] - data["beta_Intercept"] - data["beta_x"] * data["x"]
    effects = rng.normal(0, 3, data["entity"].max() + 1)[data["entity"]]
    x = 1 + 0.5 * effects + rng.normal(size=len(data))
    return data.assign(x=x, y=effects + data["beta_x"] * x + noise).drop(columns="beta_Intercept")


DESIGNS = {
    **{
        f"no blocks, {n} x {t}, {name}": partial(homogeneous, n, t, **options)
        for n, t in [(40, 20), (90, 9)]
        for name, options in ERRORS.items()
    },
    "common break, 40 x 40": partial(drawn, lambda i, t: t >= 20, 40, 40, [[0, 1], [1, 2]]),
    "alternating periods, 40 x 20": partial(drawn, lambda i, t: (i < 20) * t % 2, 40, 20, VECTORS),
    "slope-only groups, 40 x 20": partial(drawn, lambda i, t: i < 20, 40, 20, [[0, 1], [0, 2]]),
    "quarter-strength DGP1, 40 x 40": quarter_strength,
    "a break date per entity, 40 x 20": own_breaks,
    "scattered labels, 20 x 20": scattered,
    "DGP1, 40 x 40, 20% missing": with_gaps,
    "DGP1, 40 x 40, five correlated terms": five_terms,
    "entity effects, DGP1, 40 x 40": partial(with_effects, lambda rng: dgp1(40, 40, seed=rng)),
    "entity effects, DGP2, 40 x 40": partial(with_effects, lambda rng: dgp2(40, 40, seed=rng)),
    "entity effects, no blocks, 40 x 40": partial(with_effects, partial(homogeneous, 40, 40)),
}
RIVALS = {
    "scattered labels, 20 x 20": {
        "paper": {"method": "paper"},
        "paper, its grid": FITS["scad"],
    }
}


def replicate(name: str, seed: int) -> list[dict[str, Any]]:
    warnings.simplefilter("ignore", bigcore.BigcoreWarning)
    data = DESIGNS[name](rng=np.random.default_rng([seed, zlib.crc32(name.encode())]))
    formula = "y ~ " + " + ".join(column for column in data if column.startswith("x"))
    effects = "beta_Intercept" not in data
    model = bcf.bigcore(formula, data, entity="entity", time="time", entity_effects=effects)
    oracle = score(model.fit_blocks("block"), data)["rmse"]
    rows = []
    for fit, options in {"default": {}, **RIVALS.get(name, {})}.items():
        res = model.fit(progress=False, **options)
        distinct = np.nan if res.verdict is None else float(res.verdict == "distinct")
        rows.append({"fit": fit, "oracle": oracle, "distinct": distinct, **score(res, data)})
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replications", type=int, default=100)
    parser.add_argument("--seed", type=int, default=70_000, help="the seed of the first panel")
    parser.add_argument("--n-jobs", type=int, default=1)
    parser.add_argument("--only", default="", help="run the designs whose name holds this text")
    args = parser.parse_args()
    seeds = range(args.seed, args.seed + args.replications)
    print(f"{args.replications} replications from seed {args.seed}\n")
    print("| design | fit | Per | ERI | slope RMSE / oracle's | distinct |\n" + "| --- " * 6 + "|")
    for name in DESIGNS:
        if args.only not in name:
            continue
        rows = Parallel(args.n_jobs)(delayed(replicate)(name, seed) for seed in seeds)
        for fit, draws in pd.DataFrame(row for some in rows for row in some).groupby("fit"):
            per = (draws["n_blocks"] == draws["true_blocks"]).mean()
            ratio = draws["rmse"].mean() / draws["oracle"].mean()
            cells = [name, fit, f"{per:.2f}", f"{draws['eri'].mean():.4f}", f"{ratio:.2f}"]
            cells.append(f"{draws['distinct'].mean():.2f}")
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
