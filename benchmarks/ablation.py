"""Switch off each of the default search's mechanisms in turn, and see which results change.

    python benchmarks/ablation.py --replications 4 --cases FOLDER

A simulated fit is right if it has the true count with an ARI of 0.8, or where there are no blocks,
if it is not "distinct". Each row counts the fits that go wrong and come right without the
mechanism, on the same panels. ``--constants`` halves and doubles each constant instead.
"""

import argparse
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import accuracy
import numpy as np
import pandas as pd
import traits
import verdicts
from real_panels import Regression

from bigcore.search import candidates, default, grow, limits, prune, relabel, state
from bigcore.search.judge import gaps, steps, switches
from bigcore.search.kinds import adoption, both, entities, periods, spells
from bigcore.simulation import dgp1, ssp_static


def same(first: Any, *rest: Any) -> Any:
    return first


def always(value: Any) -> Any:
    return lambda *arguments: value


def every_row(rows: Any, labels: Any) -> Any:
    return np.ones(rows.nobs, bool)


# Name: the object, its attribute, and what stands in for that.
MECHANISMS: dict[str, list[tuple[Any, str, Any]]] = {
    "held-out check": [(default.Check, "__call__", always(True))],
    "persistence in the gain": [(state.Cut, "lasting_gain", property(lambda cut: cut.gain))],
    "retest given later splits": [(prune, "given_the_last", always([]))],
    "branches that leave only noise": [(grow, "_leaves_noise", always(False))],
    "a second kind of approximate cut": [
        (grow, "_rivals", lambda found, only_one: list(filter(None, [found.choice()])))
    ],
    "merging alike blocks": [(prune, "merged", same)],
    "a break that is a trace": [(candidates, "is_trace", always(False))],
    "rule on a few rows": [(limits, "rests_on_few_rows", always(False))],
    "cut at the widest gap": [(entities.Entities, "_at_gaps", [])],
    "gaps under the error model": [(entities.Entities, "_buried", False)],
    "test of spacing": [(gaps, "spacing_log_p", lambda values, room: np.zeros(len(values) - 1))],
    "groups by EM": [(relabel, "by_mixture", same)],
    "further sets of periods": [(periods.Periods, "others", always([]))],
    "smooth cycle in the null": [(steps, "_main_cycle", always([]))],
    "gradual steps": [(steps, "_WIDTHS", {1: 1.0})],
    "rows in transition": [(part, "settled_rows", every_row) for part in (periods, switches)],
    "staggered adoption": [(adoption, "starts", always([]))],
    "scattered cells": [(spells, "by_cells", always(spells.Start(-np.inf, np.zeros(1), 0, False)))],
    "changes of own sizes": [(relabel, "with_own_sizes", same)],
    "plainest reading": [(both, "plainest", same)],
    "anchored periods": [(relabel, "_anchored", lambda rows, *rest: np.zeros(rows.nobs, bool))],
    "nearly whole entities": [(both, "nearly_whole_entities", always(False))],
    "regressors' means": [(relabel, "regressor_offsets", always(None))],
    "dispersion of drift": [(switches, "dispersion", always(1.0))],
    "means net of the blocks": [
        (default, "against_net_means", lambda panel, options, found: found)
    ],
}


def paper_like(draw: Any, rng: np.random.Generator) -> Regression:
    data = draw(rng=rng)
    formula = "y ~ " + " + ".join(name for name in data if name.startswith("x"))
    return Regression(formula, data, "entity", "time", {"entity_effects": "x1" in data})


DESIGNS = {
    **{name: design for name, design in traits.TREATED.items() if "20 x 20" in name},
    **traits.BLOCKS,
    **traits.NOISE,
    **traits.DEGREES,
    "DGP1": partial(paper_like, lambda rng: dgp1(20, 20, tau=2, seed=rng)),
    "a quarter of DGP1": partial(paper_like, accuracy.quarter_strength),
    "scattered labels": partial(paper_like, accuracy.scattered),
    "three close groups": partial(paper_like, lambda rng: ssp_static(100, 25, seed=rng)),
    "a break among walks": partial(verdicts.simulated, "random walks", blocks="break"),
    "groups among trends": partial(verdicts.simulated, "entity trends", blocks="groups"),
    "groups under a factor": partial(verdicts.simulated, "common factor", blocks="groups"),
    "period shocks": partial(verdicts.simulated, "period shocks"),
}


def constants() -> Iterator[tuple[str, list[tuple[Any, str, Any]]]]:
    """Each number at the top of a file of the search, wherever it was imported."""
    files = [m for name, m in sys.modules.items() if name.startswith("bigcore.search.")]
    numbers = {
        (name, value): module.__name__.rsplit(".", 1)[1]
        for module in files[::-1]
        for name, value in vars(module).items()
        if name.isupper() and isinstance(value, int | float) and "exact" not in module.__name__
    }
    for (name, value), home in numbers.items():
        users = [module for module in files if getattr(module, name, None) is value]
        for other in (value / 2, (1 + value) / 2 if 0.5 <= value < 1 else 2 * value):
            yield f"{home}.{name} = {other:g}", [(m, name, type(value)(other)) for m in users]


def outcomes(panels: list[tuple[str, Regression, Any]]) -> pd.DataFrame:
    rows = []
    for name, panel, model in panels:
        res, count = model.fit(progress=False), panel.data["block"].nunique()
        found = traits.match(panel, res.labels) if count > 1 else np.nan
        distinct = res.verdict == "distinct"
        right = not distinct if count <= 1 else found >= 0.8 and res.n_blocks == count
        rows.append(
            (
                name,
                found,
                distinct and count > 1,
                res.n_blocks == 1 if name in traits.NOISE else right,
            )
        )
    return pd.DataFrame(rows, columns=["name", "match", "distinct", "right"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replications", type=int, default=4)
    parser.add_argument("--seed", type=int, default=60_000)
    parser.add_argument("--cases", type=Path, help="the folder of real panels with known blocks")
    parser.add_argument("--constants", action="store_true")
    parser.add_argument("--only", nargs="*", default=[""], help="names that hold one of these")
    parser.add_argument("--designs", nargs="*", default=[""], help="the same for the designs")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    designs = {k: v for k, v in DESIGNS.items() if any(text in k for text in args.designs)}
    seeds = range(args.seed, args.seed + args.replications)
    drawn = [
        (name, draw(np.random.default_rng(s))) for name, draw in designs.items() for s in seeds
    ]
    cases = list(traits.documented(args.cases)) if args.cases else []
    drawn += [(case.name, panel) for case, panel in cases if case.role != "faint"]
    panels = [(name, panel, panel.model()) for name, panel in drawn]
    base, real = outcomes(panels), np.arange(len(panels)) >= len(designs) * len(seeds)
    print(
        f"{base['right'].sum()} of {len(base)} right; real match {base['match'][real].mean():.3f}"
    )
    print("| without | wrong | right | distinct | real match | where |\n" + "| --- " * 6 + "|")
    for name, patches in constants() if args.constants else MECHANISMS.items():
        if not any(text in name for text in args.only):
            continue
        with ExitStack() as stack:
            for patch in patches:
                stack.enter_context(mock.patch.object(*patch))
            found = outcomes(panels)
        change = found.iloc[:, 1:].astype(float) - base.iloc[:, 1:].astype(float)
        worse = (change["right"] < 0) | (change["distinct"] < 0) | (change["match"] < -0.05)
        cells = [name, (change["right"] < 0).sum(), (change["right"] > 0).sum()]
        cells += [f"{change['distinct'].sum():+.0f}", f"{change['match'][real].mean():+.3f}"]
        print(
            "|",
            *(f"{cell} |" for cell in cells),
            "; ".join(base["name"][worse].unique()),
            "|",
            flush=True,
        )


if __name__ == "__main__":
    main()
