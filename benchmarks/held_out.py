"""What `confirm()` and the splits' p-values mean, by simulation.

python benchmarks/held_out.py --replications 400
"""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import traits
from numpy.random import Generator
from real_panels import BOTH, Regression

from bigcore.simulation import dgp1, dgp2

Slope = Callable[[Generator, np.ndarray, np.ndarray], Any]


def faint(slope: Slope, rng: Generator, rho: float = 0.0, **more: Any) -> Regression:
    shape = more.get("shape", (50, 20))
    beta, (x, errors) = 1 + slope(rng, *np.indices(shape)), traits.noise(rng, (2, *shape), rho)
    y = beta * x + errors * rng.lognormal(0, more.get("uneven", 0), (shape[0], 1))
    return traits.regression(y, 0, more.get("effects", traits.ENTITY), x=x, beta=beta)


def equal(*_: Any) -> float:
    return 0.0


def spread(size: float) -> Slope:
    return lambda rng, i, t: rng.normal(0, size, (len(i), 1))


# Name: the design, and the structure that is searched for.
DESIGNS: dict[str, tuple[traits.Design, str]] = {
    "equal slopes": (partial(faint, equal), "groups"),
    "equal, AR(0.7), both effects": (partial(faint, equal, rho=0.7, effects=BOTH), "groups"),
    "equal, uneven variances": (partial(faint, equal, uneven=0.7, shape=(20, 20)), "groups"),
    "no break, AR(0.7)": (partial(faint, equal, rho=0.7), "breaks"),
    "no blocks, AR(0.5)": (partial(faint, equal, rho=0.5, shape=(40, 24)), "blocks"),
    "slopes with s.d. 0.3": (partial(faint, spread(0.3)), "groups"),
    "s.d. 0.4, AR(0.7)": (partial(faint, spread(0.4), rho=0.7), "groups"),
    "groups 0.5 apart": (partial(faint, lambda rng, i, t: i % 2 / 2), "groups"),
    "a break of 0.3": (partial(faint, lambda rng, i, t: 0.3 * (t > 11)), "breaks"),
    "an episode of 1": (
        partial(faint, lambda r, i, t: (i < 16) * (t > 9), shape=(40, 24)),
        "blocks",
    ),
}
# Panels without distinct blocks, on which each kind of split is the largest.
NULLS: dict[str, traits.Design] = {
    "noise": partial(traits.nothing, kind="plain"),
    "a flat spread of slopes": partial(faint, lambda rng, i, t: rng.uniform(0, 3, (len(i), 1))),
    "a slope that walks": partial(faint, lambda rng, i, t: rng.normal(0, 0.3, t.shape[1]).cumsum()),
    "each entity's slope walks": partial(traits.by_degrees, kind="wandering slopes"),
}


def covers(result: Any, data: pd.DataFrame) -> bool:
    """Whether the interval holds the gap between the slopes of the rows so labelled."""
    rows = data.assign(label=result.labels).query("label > 0")
    weights = (rows["x"] - rows.groupby(["entity", "label"])["x"].transform("mean")) ** 2
    means = (weights * rows["beta"]).groupby(rows["label"]).sum() / weights.groupby(
        rows["label"]
    ).sum()
    try:
        low, high = np.ravel(result.t_test("block1:x - block2:x").conf_int())
    except ValueError:
        return False
    return bool(low <= means[1] - means[2] <= high)


def coverage(seeds: range) -> None:
    print(
        "| design | usual interval covers | held-out | rejects | mean kept |\n" + "| --- " * 5 + "|"
    )
    for name, (design, structure) in DESIGNS.items():
        found = []
        for seed in seeds:
            panel = design(np.random.default_rng(seed))
            res = panel.model().fit(structure=structure, n_blocks=2, cov_type="cluster")
            held = res.confirm()
            found += [
                [covers(res, panel.data), covers(held, panel.data), held.pvalue < 0.05, held.kept]
            ]
        print(f"| {name} |", *(f"{mean:.3f} |" for mean in np.mean(found, axis=0)), flush=True)


def power(seeds: range) -> None:
    print("\n| blocks | panel | a detectable gap is confirmed |\n| --- | --- | --- |")
    halves = {"groups": lambda i, t: i % 2, "breaks": lambda i, t: t >= t.mean()}
    for (structure, half), shape in (
        (one, s) for one in halves.items() for s in [(50, 20), (120, 10)]
    ):

        def held(
            gap: float, seed: int, structure: str = structure, half: Any = half, shape: Any = shape
        ) -> Any:
            panel = faint(
                lambda rng, i, t: gap * half(i, t), np.random.default_rng(seed), shape=shape
            )
            return panel.model().fit(structure=structure, n_blocks=2).confirm()

        gap = np.mean([held(0, seed).detectable["x"] for seed in seeds[:10]])
        share = np.mean([held(gap, seed).pvalue < 0.05 for seed in seeds])
        print(f"| {structure} | {shape} | {share:.2f} |")


def plain(seeds: range) -> None:
    print("\n| design | mean kept | intervals over the oracle's |\n| --- | --- | --- |")
    for design, size in ((d, n) for d in (dgp1, dgp2) for n in (20, 40)):
        found = []
        for seed in seeds:
            model = Regression("y ~ x", design(size, size, seed=seed), "entity", "time", {}).model()
            held = model.fit().confirm()
            ours, oracle = (np.diff(r.conf_int()).mean() for r in (held, model.fit_blocks("block")))
            found.append([held.kept, ours / oracle])
        print(
            f"| {design.__name__}, {size} x {size} |",
            *(f"{m:.2f} |" for m in np.mean(found, axis=0)),
        )


def splits(seeds: range) -> None:
    """The share of panels in which some split of each kind has a p-value below 0.05, and 0.01."""
    print("\n| null | entities | periods | both |\n| --- | --- | --- | --- |")
    for name, design in NULLS.items():
        fits = (
            design(np.random.default_rng(seed)).model().fit(approximate=False) for seed in seeds
        )
        least = pd.DataFrame(res.splits.groupby("along")["pvalue"].min() for res in fits)
        least = least.reindex(columns=["entities", "periods", "both"])
        print(
            f"| {name} |",
            *(f"{(p < 0.05).mean():.3f}, {(p < 0.01).mean():.3f} |" for _, p in least.items()),
        )


def main() -> None:
    parts = {part.__name__: part for part in (coverage, power, plain, splits)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replications", type=int, default=100)
    parser.add_argument("--seed", type=int, default=50_000)
    parser.add_argument("--only", nargs="*", choices=list(parts), default=list(parts))
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in args.only:
        parts[name](range(args.seed, args.seed + args.replications))


if __name__ == "__main__":
    main()
