"""How often the default finds the blocks of real panels, and of simulated ones like them.

python benchmarks/structure.py --replications 50 --cases FOLDER --data FOLDER
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import real_panels
import traits
from real_panels import Regression
from scipy.special import softmax

from bigcore.simulation import adjusted_rand_index


def simulated(seeds: range, only: str) -> None:
    print('| design | true count | match of 0.8 | "distinct" |\n' + "| --- " * 4 + "|")
    for name, design in (traits.TREATED | traits.BLOCKS | traits.NOISE | traits.DEGREES).items():
        found = []
        for seed in seeds if only in name else ():
            panel = design(np.random.default_rng(seed))
            res, count = panel.model().fit(), panel.data["block"].nunique()
            matched = traits.match(panel, res.labels) >= 0.8 if count > 1 else np.nan
            found.append([res.n_blocks == count, matched, res.verdict == "distinct"])
        if found:
            print(f"| {name} |", *(f"{m:.2f} |" for m in np.mean(found, axis=0)), flush=True)


def bounds(seeds: range) -> None:
    """Bayes's rule for a staggered adoption, told its size, period effects and law of dates."""
    print("\n| design | Bayes's rule matches 0.8 |\n| --- | --- |")
    for name in (name for name in traits.TREATED if name.startswith("staggered")):
        found = []
        for seed in seeds:
            data = traits.TREATED[name](np.random.default_rng(seed)).data
            y, block = (
                data.pivot(index="entity", columns="time", values=v).to_numpy()
                for v in ("y", "block")
            )
            t, share = y.shape[1], block.any(axis=1).mean()
            paths = np.arange(t) >= np.append(np.arange(t // 4, 3 * t // 4 + 1), t)[:, None]
            prior = np.append(np.full(len(paths) - 1, share / (len(paths) - 1)), 1 - share)
            odds = np.log(prior) - t / 2 * (y[:, None] - data["size"][0] * paths).var(axis=2)
            inside = softmax(odds, axis=1) @ paths > 0.5
            found.append(adjusted_rand_index(inside.ravel(), block.ravel()) >= 0.8)
        print(f"| {name} | {np.mean(found):.2f} |")


def steady(panel: Regression) -> bool:
    """Whether the verdict and the blocks stay without the first two periods."""
    later = panel.data[panel.data[panel.time].rank(method="dense") > 2]
    whole, rest = (one.model().fit() for one in (panel, panel._replace(data=later)))
    same = (whole.verdict, whole.n_blocks) == (rest.verdict, rest.n_blocks)
    return same and adjusted_rand_index(whole.labels[rest.labels.index], rest.labels) >= 0.8


def real(cases: Path, data: Path | None) -> None:
    rows = []
    for case, panel in traits.documented(cases):
        res = panel.model().fit()
        match = traits.match(panel, res.labels) if case.role != "continuum" else np.nan
        rows.append((case.name, case.role, res.verdict, match, steady(panel)))
    for name, build in real_panels.PANELS.items() if data else ():
        rows.append(
            (name, "ordinary", build(data).model().fit().verdict, np.nan, steady(build(data)))
        )
    table = pd.DataFrame(rows, columns=["name", "role", "verdict", "match", "steady"])
    table = table.assign(found=table["match"] >= 0.8, distinct=table["verdict"] == "distinct")
    print(table.round(2).to_string(index=False))
    measures = {"name": "size", "match": "mean", "found": "sum", "distinct": "sum", "steady": "sum"}
    print(table.groupby("role").agg(measures).round(2))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replications", type=int, default=50)
    parser.add_argument("--seed", type=int, default=40_000)
    parser.add_argument("--only", default="", help="run the designs whose name holds this text")
    parser.add_argument("--cases", type=Path, help="the folder of real panels with known blocks")
    parser.add_argument("--data", type=Path, help="the folder of real_panels.py")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    simulated(range(args.seed, args.seed + args.replications), args.only)
    bounds(range(args.seed, args.seed + 5 * args.replications))
    if args.cases:
        real(args.cases, args.data)


if __name__ == "__main__":
    main()
