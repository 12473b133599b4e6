"""Size and power of ``test_homogeneity``, and coverage of the bootstrap and plain intervals.

python benchmarks/inference.py --replications 200 --draws 99 --n-jobs 2

"""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import bigcore
import bigcore.formula.api as bcf

# DGP1's first coefficient vector, and the step from it to the second.
FIRST, STEP = np.array([-2.0, 3.0]), np.array([4.0, 2.0])
# Each study's panel size, share of DGP1's step, and AR(1) coefficient of the errors.
TESTS = {
    "size, iid errors": (20, 0.0, 0.0),
    "size, AR(0.5) errors": (20, 0.0, 0.5),
    "power, DGP1": (20, 1.0, 0.0),
}
COVERAGE = (40, 0.25, 0.0)


def fit(
    size: int, strength: float, rho: float, seed: int
) -> tuple[bigcore.BIGCOREResults, np.ndarray]:
    """The default fit on one simulated panel, and each cell's true block, from 0."""
    data = bigcore.simulation.dgp1(size, size, seed=seed).sort_values(["entity", "time"])
    rng = np.random.default_rng([seed, 1])
    errors = rng.normal(size=(size, size))
    for t in range(1, size):
        errors[:, t] = rho * errors[:, t - 1] + np.sqrt(1 - rho**2) * errors[:, t]
    truth = data["block"].to_numpy() - 1
    beta = FIRST + strength * truth[:, None] * STEP
    data["y"] = beta[:, 0] + beta[:, 1] * data["x"] + errors.ravel()
    return bcf.bigcore("y ~ x", data, entity="entity", time="time").fit(), truth


def pvalue(design: tuple[int, float, float], seed: int, draws: int) -> float:
    warnings.simplefilter("ignore", bigcore.BigcoreWarning)
    return fit(*design, seed)[0].test_homogeneity(draws, seed=seed, progress=False).pvalue


def intervals(seed: int, draws: int) -> pd.DataFrame:
    """Each true coefficient against the intervals of the block that holds most of its cells."""
    warnings.simplefilter("ignore", bigcore.BigcoreWarning)
    res, truth = fit(*COVERAGE, seed)
    boot = res.bootstrap(draws, seed=seed, progress=False)
    rows = []
    for method, limits in {"plain": res.conf_int(), "bootstrap": boot.conf_int()}.items():
        for block in (0, 1):
            found = res.labels[truth == block].mode().iloc[0]
            values = FIRST + COVERAGE[1] * block * STEP
            for term, value in zip(("Intercept", "x"), values, strict=True):
                low, high = limits.loc[f"block{found}:{term}"]
                rows.append((method, f"block{block + 1}:{term}", low <= value <= high, high - low))
    return pd.DataFrame(rows, columns=["intervals", "coefficient", "coverage", "width"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replications", type=int, default=200, help="simulated panels per study")
    parser.add_argument("--draws", type=int, default=99, help="bootstrap draws per panel")
    parser.add_argument("--seed", type=int, default=10_000, help="the seed of the first panel")
    parser.add_argument("--n-jobs", type=int, default=1)
    parser.add_argument("--only", choices=["size", "power", "coverage"])
    args = parser.parse_args()
    seeds = range(args.seed, args.seed + args.replications)
    parallel = Parallel(n_jobs=args.n_jobs)
    print(f"{args.replications} panels from seed {args.seed}, {args.draws} draws each")

    for name, design in TESTS.items():
        if name.startswith(args.only or ""):
            pvalues = np.array(parallel(delayed(pvalue)(design, s, args.draws) for s in seeds))
            rates = ", ".join(f"{np.mean(pvalues <= a):.1%} at {a:.0%}" for a in (0.05, 0.1))
            print(f"{name}, {design[0]} x {design[0]}: rejects {rates}", flush=True)
    if args.only in (None, "coverage"):
        table = pd.concat(parallel(delayed(intervals)(s, args.draws) for s in seeds))
        print(f"95% intervals, quarter-strength DGP1, {COVERAGE[0]} x {COVERAGE[0]}")
        print(table.groupby(["intervals", "coefficient"]).mean().round(3))
        print(table.groupby("intervals")[["coverage", "width"]].mean().round(3))


if __name__ == "__main__":
    main()
