"""Rules on observed variables: false blocks, the choice of variable, coverage and speed.

python benchmarks/thresholds.py --only size steps choice coverage large
"""

import argparse
import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from published import show

import bigcore
import bigcore.formula.api as bcf
from bigcore.simulation import dgp1

IDLE = [f"v{k}" for k in range(10)]


def panel(rng: np.random.Generator, n: int = 100, t: int = 10) -> pd.DataFrame:
    """AR(0.6) errors whose variance follows the entity, x and q, with random entity slopes.

    q and half of the idle variables persist within entities. `fixed` and the rest never move.
    """

    def persistent() -> np.ndarray:
        series = rng.normal(size=(n, t))
        for period in range(1, t):
            series[:, period] = 0.6 * series[:, period - 1] + 0.8 * series[:, period]
        return series

    def constant() -> np.ndarray:
        return rng.normal(size=(n, 1)) + np.zeros(t)

    x, q, entity = persistent() + constant(), persistent(), np.indices((n, t))[0]
    noise = persistent() * np.exp(0.3 * constant() + 0.2 * q) * np.sqrt(0.5 + x**2 / 4)
    columns = {"entity": entity, "time": np.indices((n, t))[1], "x": x, "q": q, "fixed": constant()}
    columns["y"] = (1 + 0.2 * constant()) * x + constant() + noise
    columns |= {name: (persistent, constant)[k % 2]() for k, name in enumerate(IDLE)}
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


def model(data: pd.DataFrame) -> bigcore.BIGCORE:
    return bcf.bigcore("y ~ x", data, entity="entity", time="time", entity_effects=True)


def panels(reps: int, seed: int, slope: str = "0") -> Iterator[pd.DataFrame]:
    for rep in range(reps):
        data = panel(np.random.default_rng([seed, rep]))
        yield data.assign(y=data["y"] + data["x"] * data.eval(slope))


def verdicts(slopes: list[str], by: list[str], reps: int, seed: int) -> None:
    def row(slope: str) -> list[Any]:
        fits = [model(data).fit(by=by) for data in panels(reps, seed, slope)]
        shares = np.mean([(res.n_blocks > 1, res.verdict == "distinct") for res in fits], axis=0)
        return [slope, len(by), *(f"{share:.1%}" for share in shares)]

    show(["slope less 1", "variables", "blocks", '"distinct"'], map(row, slopes))


def size(reps: int, seed: int) -> None:
    verdicts(["0"], IDLE, reps, seed)


def steps(reps: int, seed: int) -> None:
    smooth = ["0.15 * q", "2 * tanh(q)", "0.3 * exp(q)", "0.5 * fixed"]
    verdicts([*smooth, "0.5 * (q > 0.3)", "1 * (q > 0.3)"], ["q", "fixed"], reps // 2, seed)


def choice(reps: int, seed: int) -> None:
    frames = (data.assign(two=(data["v2"] > 0) * 1) for data in panels(reps, seed))
    fits = (model(data).fit(by=["v0", "two"], n_blocks=2) for data in frames)
    share = np.mean([res.thresholds["variable"].iloc[0] == "two" for res in fits])
    show(["2 values", "1,000 values"], [[f"{share:.1%}", f"{1 - share:.1%}"]])


def coverage(reps: int, seed: int) -> None:
    def row(step: float, by: str, errors: str) -> list[Any]:
        covered, rng, slope = [], np.random.default_rng(seed), f"{step} * ({by} > 0.3)"
        for data in panels(reps, seed, slope):
            if errors == "independent":
                data["y"] = data["x"] * data.eval(slope) + rng.normal(size=len(data))
            res = model(data).fit(by=by, n_blocks=2)
            tables = res.thresholds, res.get_robustcov_results("cluster").thresholds
            covered.append([t["lower"].iloc[0] <= 0.3 <= t["upper"].iloc[0] for t in tables])
        return [by, step, errors, *(f"{share:.1%}" for share in np.mean(covered, axis=0))]

    cases = [(step, by, "uneven") for by in ("q", "fixed") for step in (0.25, 1.0)]
    cases += [(step, "q", "independent") for step in (0.25, 1.0)]
    show(["variable", "step", "errors", "nonrobust", "cluster"], (row(*case) for case in cases))


def large(reps: int, seed: int) -> None:
    import resource

    def seconds(data: pd.DataFrame, **options: Any) -> str:
        ready, start = model(data), time.process_time()
        blocks = ready.fit(**options).n_blocks
        return f"{time.process_time() - start:.1f} s, {blocks} blocks"

    def ruled(n: int, slope: str) -> str:
        data = panel(np.random.default_rng(seed), n, 20).drop(columns=IDLE[3:])
        data["y"] += data["x"] * data.eval(slope)
        return seconds(data, by=["q", "fixed", *IDLE[:3]])

    one, two = "1 * (q > 0.3)", "1 * (q > 0.3) + 1 * (q > 0.3) * (fixed > 0)"
    ruled(2000, one), seconds(dgp1(2000, 20, seed=seed))  # compiles
    row = [ruled(50_000, one), ruled(50_000, two)]
    row.append(f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GB")
    row.append(seconds(dgp1(50_000, 20, seed=seed)))
    show(["one threshold", "two", "memory", "the default, on DGP1"], [row])


def main() -> None:
    cases = {run.__name__: run for run in (size, steps, choice, coverage, large)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", nargs="+", choices=cases, default=list(cases))
    parser.add_argument("--reps", type=int, default=200)
    parser.add_argument("--seed", type=int, default=2917)
    args = parser.parse_args()
    warnings.simplefilter("ignore", bigcore.BigcoreWarning)
    for name in args.only:
        cases[name](args.reps, args.seed)


if __name__ == "__main__":
    main()
