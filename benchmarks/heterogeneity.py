"""Size, power and coverage of model.heterogeneity(), and of the slope test in diagnostics().

python benchmarks/heterogeneity.py --reps 400
"""

import argparse
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import bigcore
import bigcore.formula.api as bcf

AR: dict[str, Any] = {"rho": 0.8, "rho_x": 0.8}
DESIGNS: dict[str, dict[str, Any]] = {
    "40 x 30, independent errors": {},
    "40 x 30, AR(0.8)": AR,
    "40 x 30, variance follows x": {"uneven": True},
    "40 x 30, both": {"uneven": True, **AR},
    "40 x 30, AR(0.8), each its own variance": {"scales": 0.7, **AR},
    "40 x 30, random walks": {"rho": 1, "rho_x": 1},
    "40 x 30, AR(0.9), x mostly a cycle": {"rho": 0.9, "rho_x": 0.8, "cycle": 6},
    "40 x 30, AR(0.8), weights, gaps": {"weights": "w", "keep": 0.8, **AR},
    "40 x 30, AR(0.8), time effects": {"time_effects": True, "cycle": 2, **AR},
    "40 x 30, AR(0.8), trends, common z": {"entity_trends": True, "common": "z", **AR},
    "40 x 30, AR(0.8), CCE": {"factors": "cce", **AR},
    "40 x 30, a lagged outcome": {"formula": "y ~ x + lag(y)", "rho_x": 0.8},
    "200 x 30, AR(0.8)": {"n": 200, **AR},
    "100 x 7, AR(0.8)": {"n": 100, "t": 7, **AR},
    "500 x 8, AR(0.8)": {"n": 500, "t": 8, **AR},
    "100 x 7, variance follows x": {"n": 100, "t": 7, "uneven": True},
    "100 x 10, AR(0.8), both effects, z": {
        "n": 100,
        "t": 10,
        "time_effects": True,
        "formula": "y ~ x + z",
        **AR,
    },
    "10 x 20, AR(0.8)": {"n": 10, "t": 20, **AR},
    "6 x 60, AR(0.8)": {"n": 6, "t": 60, **AR},
}


def draw(
    rng: np.random.Generator,
    sd: float,
    n: int = 40,
    t: int = 30,
    rho: float = 0.0,
    rho_x: float = 0.0,
    uneven: bool = False,
    scales: float = 0.0,
    cycle: float = 0.0,
    keep: float = 1.0,
    formula: str = "y ~ x",
    **options: Any,
) -> bigcore.BIGCORE:
    x, z, e = (
        lfilter([1], [1, -r], rng.standard_normal((n, t + 50)))[:, 50:] for r in (rho_x, rho_x, rho)
    )
    x += cycle * np.cos(2 * np.pi * np.arange(t) / t)
    w = rng.lognormal(0, 1, (n, 1)) * np.ones(t)
    e *= np.abs(x) / x.std() if uneven else w**-0.5 if "weights" in options else 1
    e *= rng.lognormal(0, scales, (n, 1))
    y = rng.normal(1, sd, (n, 1)) * x + rng.standard_normal((n, 1)) + e
    y = lfilter([1], [1, -0.5], y) if "lag" in formula else y
    entity, time = np.indices((n, t))
    columns = {"entity": entity, "time": time, "y": y, "x": x, "z": z, "w": w}
    data = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    data = data.sample(frac=keep, random_state=rng)
    return bcf.bigcore(formula, data, entity="entity", time="time", entity_effects=True, **options)


def row(design: dict[str, Any], reps: int, seed: list[int]) -> list[str]:
    cells = []
    for stream, sd in enumerate((0.0, 0.2, 0.5)):
        models = [
            draw(np.random.default_rng([*seed, stream, r]), sd, **design) for r in range(reps)
        ]
        found = pd.DataFrame([model.heterogeneity().loc["x"] for model in models])
        shares = [found["pvalue"] < 0.05]
        if sd:
            shares.append((found["sd_lower"] <= sd) & (sd <= found["sd_upper"]))
        else:
            fits = (model.fit_blocks([1] * len(model.endog)) for model in models)
            tests = pd.DataFrame([fit.diagnostics()["pvalue"] for fit in fits])
            shares += [tests[name].dropna() < 0.05 for name in tests.columns[:2]]
        cells += [f"{share.mean():.1%}" if len(share) else "" for share in shares]
    return [*cells, f"{np.sqrt((found['sd'] ** 2).mean()):.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", default="", help="designs whose names hold this text")
    parser.add_argument("--reps", type=int, default=400, help="draws of each design")
    parser.add_argument("--seed", type=int, default=2610)
    args = parser.parse_args()
    warnings.simplefilter("ignore", bigcore.BigcoreWarning)
    print(
        "| design | no spread: rejects | diagnostics() | Pesaran and Yamagata | sd 0.2: rejects "
        "| covers | sd 0.5: rejects | covers | estimate |\n" + "| --- " * 9 + "|"
    )
    for k, (name, design) in enumerate(DESIGNS.items()):
        if args.only in name:
            print("|", " | ".join([name, *row(design, args.reps, [args.seed, k])]), "|", flush=True)


if __name__ == "__main__":
    main()
