"""How often the verdict is right: without blocks, with blocks, and with outliers.

    python benchmarks/verdicts.py --replications 100 --n-jobs 2 --data FOLDER

Without the folder of real_panels.py, only simulated panels are fitted.
"""

import argparse
import itertools
import time
import warnings
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import real_panels
from joblib import Parallel, delayed
from numpy.random import Generator
from real_panels import Regression

import bigcore
from bigcore.simulation import adjusted_rand_index, dgp1, from_partition
from bigcore.simulation.backgrounds import BACKGROUNDS, VARIANTS, background

Design = Callable[[Generator], Regression]
PLANTS = ("slope group", "staggered adoption", "episode")


def simulated(design: str, rng: Generator, **options: Any) -> Regression:
    data = background(design, rng, **options)
    return Regression("y ~ x", data, "entity", "time", BACKGROUNDS[design]._asdict())


def with_outliers(blocks: bool, rng: Generator) -> Regression:
    """1% of the cells move by 8 s.d., all upward in half the draws and either way in the rest."""
    data = (
        dgp1(40, 40, seed=rng) if blocks else from_partition(np.ones((40, 40)), [[1, 1]], seed=rng)
    )
    noise = data["y"] - data["beta_Intercept"] - data["beta_x"] * data["x"]
    wild = rng.permutation(len(data)) < 0.01 * len(data)
    signs = rng.choice([-1, 1], len(data)) if rng.random() < 0.5 else 1
    data = data.assign(y=data["y"] + 8 * noise.std() * signs * wild, wild=wild)
    return Regression("y ~ x", data, "entity", "time", {})


def planted(name: str, folder: Path, plant: str, rng: Generator) -> Regression:
    """A third of the entities move by 5 residual s.d.: in level, or per within s.d. of a term."""
    host, size, within = real_panels.host_of(name, folder)
    data, (y, _, x, *_) = host.data, host.formula.split()
    entity, period = (pd.factorize(data[c], sort=True)[0] for c in (host.entity, host.time))
    n, t = entity.max() + 1, period.max() + 1
    block, shift = (rng.permutation(n) < n // 3)[entity], 5 * size
    if plant == "slope group":
        shift = shift * (data[x] - data[x].mean()) / within
    elif plant == "staggered adoption":
        block &= period >= rng.integers(t // 4, t - t // 4, n)[entity]
    else:
        start = rng.integers(1, t - 5)
        block &= (period >= start) & (period < start + 5)
    return host._replace(data=data.assign(**{y: data[y] + shift * block, "block": block}))


def designs(folder: Path | None) -> Iterator[tuple[str, Design]]:
    for design, variant in itertools.product(BACKGROUNDS, VARIANTS):
        yield f"no blocks: {design}, {variant}", partial(simulated, design, variant=variant)
    for design, blocks in itertools.product(BACKGROUNDS, ("groups", "break")):
        if design != "curved":
            yield f"blocks: {design}, {blocks}", partial(simulated, design, blocks=blocks)
    yield "outliers: no blocks", partial(with_outliers, False)
    yield "outliers: DGP1", partial(with_outliers, True)
    for name in ("Solow", "cigar", "life expectancy on income") if folder else ():
        for plant in PLANTS:
            yield f"planted: {name}, {plant}", partial(planted, name, folder, plant)


def replicate(name: str, design: Design, seed: int) -> dict[str, float]:
    warnings.simplefilter("ignore", bigcore.BigcoreWarning)
    panel = design(np.random.default_rng([seed, zlib.crc32(name.encode())]))
    start = time.process_time()
    res, data = panel.model().fit(progress=False), panel.data
    seconds = time.process_time() - start
    distinct = res.verdict == "distinct"
    found = {
        "distinct": distinct,
        "true count": (res.n_blocks if distinct else 1) == data["block"].nunique(),
        "ARI": adjusted_rand_index(res.labels, data["block"])
        if data["block"].nunique() > 1
        else np.nan,
        "outliers found": np.nan,
        "seconds": seconds,
    }
    if "wild" in data:
        found["outliers found"] = data.index[data["wild"]].isin(res.outliers.index).mean()
    return found


def seeds_agree(folder: Path) -> None:
    print("\n| panel | verdicts over five seeds | lowest ARI |\n| --- | --- | --- |")
    for name in ("PWT 10.01", "annual Solow", "life expectancy", "life expectancy on income"):
        model = real_panels.PANELS[name](folder).model()
        fits = [model.fit(seed=seed, approximate=True, progress=False) for seed in range(5)]
        least = min(
            adjusted_rand_index(a.labels, b.labels) for a, b in itertools.combinations(fits, 2)
        )
        print(f"| {name} | {', '.join({fit.verdict for fit in fits})} | {least:.2f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replications", type=int, default=100)
    parser.add_argument("--seed", type=int, default=80_000, help="the seed of the first panel")
    parser.add_argument("--n-jobs", type=int, default=1)
    parser.add_argument("--data", type=Path, help="the folder of real panels")
    parser.add_argument("--only", default="", help="run the designs whose name holds this text")
    args = parser.parse_args()
    seeds = range(args.seed, args.seed + args.replications)
    print(f"{args.replications} replications from seed {args.seed}\n")
    print("| design | distinct | true count | mean ARI | outliers found | CPU seconds a fit |")
    print("| --- " * 6 + "|")
    for name, design in designs(args.data):
        if args.only in name:
            rows = Parallel(args.n_jobs)(delayed(replicate)(name, design, seed) for seed in seeds)
            means = (f"{m:.2f}".replace("nan", "") for m in pd.DataFrame(rows).mean())
            print(f"| {name} | {' | '.join(means)} |", flush=True)
    if args.data and args.only in "seeds":
        seeds_agree(args.data)


if __name__ == "__main__":
    main()
