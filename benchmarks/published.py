"""Published results of neighbouring estimators, beside ours.

    python benchmarks/published.py FOLDER

docs/published.md says which files the folder holds, and where each is published.
"""

import argparse
import time
import warnings
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import r_packages
from joblib import Parallel, delayed
from scipy.signal import lfilter

import bigcore
import bigcore.formula.api as bcf
from bigcore import simulation as sim

# Bonhomme and Manresa's least sums of squares for 1 to 10 groups, and their slopes.
MINIMA = [24.301, 19.847, 16.599, 14.319, 12.593, 11.132, 10.059, 9.251, 8.426, 7.749]
SLOPES = {2: (0.601, 0.061), 3: (0.407, 0.089), 4: (0.302, 0.082)}
# Su, Shi and Phillips's jackknifed coefficients, and the country codes of their second group.
SAVINGS = pd.DataFrame(
    [[0.6952, -0.1602, -0.1490, 0.2892], [0.6939, 0.1967, 0.1225, 0.1127]],
    columns=["lagsaving", "cpi", "interest", "gdp"],
)
SECOND_GROUP = [
    *(4, 8, 11, 13, 14, 16, 19, 20, 26, 27, 29, 32, 36),
    *(38, 40, 43, 44, 47, 48, 49, 50, 52, 54, 55, 56),
]
# The share that C-Lasso classifies correctly in Gao and Shi's rerun, by (N, T).
CLASSO = {
    **{(100, 15): 0.8987, (100, 25): 0.9645, (100, 50): 0.9965},
    **{(200, 15): 0.9019, (200, 25): 0.9668, (200, 50): 0.9969},
}
FILES = {
    "democracy": "bm_balanced_90x7.csv",
    "savings": "ssp_savings_56x15.csv",
    "gasoline": "gasoline.csv",
    "covid": "us_covid_panel.csv",
    "produc": "produc.csv",
    "employment": "EmplUK.csv",
    "grunfeld": "grunfeld.csv",
    "sleep": "sleepstudy.csv",
    "cigarettes": "cigar.csv",
    "investment": "hansen_invest.csv",
    "growth": "durlauf_johnson.csv",
    "curves": "growth_curves.csv",
}


def show(headings: list[str], rows: Iterable[Iterable[Any]]) -> None:
    print(f"| {' | '.join(headings)} |\n|{' --- |' * len(headings)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
    print()


def timed(model: bigcore.BIGCORE, **options: Any) -> tuple[bigcore.BIGCOREResults, float]:
    start = time.process_time()
    return model.fit(progress=False, **options), time.process_time() - start


def least(model: bigcore.BIGCORE, n_blocks: int, **options: Any) -> bigcore.BIGCOREResults:
    return model.fit(criterion="ssr", n_blocks=n_blocks, progress=False, **options)


def democracy(data: pd.DataFrame, seeds: int) -> None:
    model = bcf.bigcore(
        "dem ~ C(year)", data, entity="code", time="year", common="lag_dem + lag_income"
    )
    least(model, 2, structure="groups")  # compiles
    default = np.median([timed(model)[1] for _ in range(5)])

    def row(groups: int, published: float) -> list[Any]:
        options = {"structure": "groups", "criterion": "ssr", "n_blocks": groups}
        fits, seconds = zip(*(timed(model, seed=s, **options) for s in range(seeds)), strict=True)
        reached = sum(round(res.ssr, 3) <= published for res in fits)
        return [
            *(groups, f"{published:.3f}", f"{fits[0].ssr:.3f}", f"{reached} of {seeds}"),
            ", ".join(f"{slope:.3f}" for slope in SLOPES.get(groups, ())),
            ", ".join(f"{slope:.3f}" for slope in fits[0].common_params),
            f"{max(seconds) / default:.1f} x",
        ]

    headings = ["groups", "published", "ours", "seeds that reach it", "published slopes"]
    show([*headings, "ours", "time"], (row(*case) for case in enumerate(MINIMA, 1)))


def savings(data: pd.DataFrame, seeds: int) -> None:
    columns = ["saving", *SAVINGS.columns]
    scaled = data.groupby("code")[columns].transform(lambda v: (v - v.mean()) / v.std(ddof=0))
    formula = f"saving ~ {' + '.join(SAVINGS.columns)}"
    model = bcf.bigcore(
        formula, data.assign(**scaled), entity="code", time="t", entity_effects=True
    )
    theirs = data["code"].isin(SECOND_GROUP)
    ours = model.fit_blocks(theirs, bias_correction="jackknife").block_params
    show(
        ["group", "", *SAVINGS.columns],
        (
            [group + 1, source, *(f"{value:.4f}" for value in table.iloc[group])]
            for group in range(2)
            for source, table in [("published", SAVINGS), ("ours", ours)]
        ),
    )
    fits = [least(model, 2, structure="groups", seed=seed) for seed in range(seeds)]
    cases = {"theirs": model.fit_blocks(theirs), "ours, worst seed": max(fits, key=lambda r: r.ssr)}
    show(
        ["grouping", "countries", "sum of squares"],
        (
            [name, " and ".join(map(str, res.block_sizes // res.n_periods)), f"{res.ssr:.3f}"]
            for name, res in cases.items()
        ),
    )


def gasoline(data: pd.DataFrame, seeds: int) -> None:
    formula = "lgaspcar ~ lincomep + lrpmg + lcarpcap"
    model = bcf.bigcore(formula, data, entity="country", time="year", entity_effects=True)

    def spread(**options: Any) -> str:
        found = sorted(least(model, 4, seed=seed, **options).ssr for seed in range(seeds))
        return " to ".join(dict.fromkeys(f"{ssr:.3f}" for ssr in (found[0], found[-1])))

    show(
        ["`structure`", "with block levels", "without"],
        (
            [f'`"{name}"`', *(spread(structure=name, block_levels=own) for own in (True, False))]
            for name in ("breaks", "cohorts", "groups", "blocks")
        ),
    )


def covid(data: pd.DataFrame, seeds: int) -> None:
    """xtbreak's panel example, whose regimes end at 7, 14, 46 and 53 and leave 13.88."""
    formula = "diff(deaths) ~ " + " + ".join(f"lag(diff(cases), {k})" for k in (1, 2, 3))
    ids = {"entity": "state", "time": "t"}
    data = data.assign(regime=np.searchsorted([7, 14, 46, 53], data["t"] - 4))
    within = bcf.bigcore(formula, data, **ids, entity_effects=True)
    renewed = bcf.bigcore(formula, data, **ids, absorb="state:regime")
    size = 7 * data["state"].nunique()
    fits = {
        "their dates, an effect per state and regime": renewed.fit_blocks("regime"),
        "their dates, an effect per state": within.fit_blocks("regime"),
        "our search": least(within, 5, structure="breaks", min_block_size=size, block_levels=False),
    }
    show(
        ["fit", "regimes end at", "sum of squares"],
        (
            [name, np.flatnonzero(np.diff(res.blocks.max())) + 1, f"{res.ssr:.3f}"]
            for name, res in fits.items()
        ),
    )


def show_rules(fits: Iterable[bigcore.BIGCOREResults]) -> None:
    show(
        ["splits", "p-values", "verdict", "sum of squares", "last term's slopes"],
        (
            [
                *("; ".join(map(str, res.splits[name])) for name in ("description", "pvalue")),
                *(res.verdict, f"{res.ssr:.6f}", res.block_params.iloc[:, -1].round(4).tolist()),
            ]
            for res in fits
        ),
    )


def investment(data: pd.DataFrame, seeds: int) -> None:
    """Hansen (1999), and the time of his bootstrap: 300 draws, each refitted at 400 values."""
    common = "lag(q) + I(lag(q) ** 2) + I(lag(q) ** 3) + lag(debt) + lag(q):lag(debt)"
    ids: dict[str, Any] = {"entity": "firm", "time": "year", "entity_effects": True}
    model = bcf.bigcore("inv ~ lag(cf)", data, common=common, **ids)
    options = {"by": "lag(debt)", "trim": 0.01, "block_levels": False}
    show_rules(model.fit(n_blocks=count, **options) for count in (None, 2, 3))

    def within(values: np.ndarray) -> np.ndarray:
        firms = values.reshape(data["firm"].nunique(), -1, values.shape[1])
        return (firms - firms.mean(axis=1, keepdims=True)).reshape(values.shape)

    x, y, start = within(model.exog), within(model.endog[:, None]), time.process_time()
    cash, debt = model.exog[:, :1], model.exog[:, [model.exog_names.index("lag(debt)")]]
    for value in np.quantile(debt, np.linspace(0.01, 0.99, 400)):
        np.linalg.lstsq(np.hstack([x, within(cash * (debt <= value))]), y, rcond=None)
    literal = 300 * (time.process_time() - start)
    ours = min(timed(model, n_blocks=1, **options)[1] for _ in range(3))
    show(["refitting", "ours"], [[f"{literal:.0f} s", f"{ours:.2f} s"]])


def growth(data: pd.DataFrame, seeds: int) -> None:
    """Hansen (2000), on Durlauf and Johnson's cross-section."""
    formula = "growth ~ log_gdp60 + log_inv + log_ngd + log_school"
    model = bcf.bigcore(formula, data.assign(year=1985), entity="country", time="year")
    show_rules(model.fit(by=["gdp60", "literacy"], n_blocks=n, cov_type="HC0") for n in (None, 2))


def curves(data: pd.DataFrame, seeds: int) -> None:
    """The example of R's lmertree."""
    model = bcf.bigcore("y ~ time", data, entity="person", time="time")
    show_rules([model.fit(by=[f"x{k}" for k in range(1, 9)], cov_type="cluster")])


def beside_r(name: str, data: pd.DataFrame, seeds: int) -> None:
    headings = ["fit", "their first figure", "ours", "agree", "largest relative gap"]
    show(headings, (r_packages.row(*case) for case in r_packages.CASES[name](data)))


def classified(n: int, t: int, seed: list[int]) -> list[float]:
    """The shares classified correctly by each criterion, and by the true coefficients."""
    warnings.simplefilter("ignore", bigcore.BigcoreWarning)
    data = sim.ssp_static(n, t, seed=seed)
    model = bcf.bigcore(data=data, entity="entity", time="time", **data.attrs["model"])
    found = [
        model.fit(structure="groups", n_blocks=3, criterion=criterion, progress=False).labels
        for criterion in ("evidence", "ssr")
    ]
    truth = data.groupby("block")[["beta_x1", "beta_x2"]].first()
    errors = data[["y"]].to_numpy() - data[["x1", "x2"]].to_numpy() @ truth.to_numpy().T
    found.append(np.repeat(errors.reshape(n, t, -1).var(axis=1).argmin(axis=1), t))
    return [sim.share_classified(data["block"], labels) for labels in found]


def static(replications: int, n_jobs: int, seed: int) -> None:
    def row(n: int, t: int) -> list[str]:
        shares = np.array(
            Parallel(n_jobs)(
                delayed(classified)(n, t, [seed, n, t, r]) for r in range(replications)
            )
        )
        error = shares.std(axis=0, ddof=1).max() / np.sqrt(replications)
        return [f"{n} x {t}", *(f"{v:.4f}" for v in (CLASSO[n, t], *shares.mean(axis=0), error))]

    headings = ["N x T", "C-Lasso", "default", '`criterion="ssr"`', "true coefficients", "s.e."]
    show(headings, (row(*size) for size in CLASSO))


def designs(replications: int, n_jobs: int, seed: int) -> None:
    """The three designs at 100 entities, with neither the structure nor the count given."""

    def row(name: str, t: int, **options: Any) -> list[Any]:
        design = {f"{name} {t}": partial(getattr(sim, f"ssp_{name}"), 100, t)}
        how: dict[str, Any] = {"replications": replications, "n_jobs": n_jobs, "penalized": False}
        draws = sim.monte_carlo(design, {"default": options}, seed=seed, **how)
        table = sim.summarize(draws).set_index("estimator")
        shares = [*table.loc["post", ["per", "distinct", "coverage"]], table["coverage"]["oracle"]]
        return [name, t, *(f"{share:.0%}" for share in shares)]

    cases = {"static": {}, "dynamic": {"bias_correction": "jackknife"}, "endogenous": {}}
    show(
        ["design", "T", "3 blocks", '"distinct"', "coverage", "with the true groups"],
        (row(name, t, **options) for name, options in cases.items() for t in (25, 50)),
    )


def long(truth: np.ndarray, model: dict[str, Any], **columns: np.ndarray) -> pd.DataFrame:
    """Entity x period arrays as a frame for `monte_carlo`."""
    entity, period = np.indices(truth.shape)
    columns = {"entity": entity, "time": period, "block": 1 + truth, **columns}
    data = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    data.attrs["model"] = {"entity_effects": True, **model}
    return data


def cells(shape: str, n: int = 100, t: int = 25) -> np.ndarray:
    entity, period = np.indices((n, t))
    group, late = entity < n // 2, period >= t // 2
    return {"none": group & ~group, "group": group, "date": late, "both": group & late}[shape]


def uneven_endogeneity(shape: str, formula: str, seed: np.random.Generator) -> pd.DataFrame:
    """y = w + m + u, where u's correlation with w's own shock is 0.8 in some cells and else 0."""
    rho = 0.8 * cells(shape)
    z1, z2, e, own = seed.standard_normal((4, *rho.shape))
    effect = seed.standard_normal((len(rho), 1))
    w = 0.2 * effect + 0.5 * (z1 + z2) + e
    y = w + effect + rho * e + np.sqrt(1 - rho**2) * own
    return long(cells("none"), {"formula": formula}, y=y, w=w, z1=z1, z2=z2, beta_w=0 * w + 1)


def one_factor(shape: str, seed: np.random.Generator) -> pd.DataFrame:
    """An AR(0.8) factor in x and the error, with N(1, 1) loadings. Some slopes are 2, not 1."""
    truth = cells(shape)
    n, t = truth.shape
    factor = lfilter([1], [1, -0.8], seed.standard_normal(t + 50))[-t:]
    in_x, in_y, effect = 1 + seed.standard_normal((3, n, 1))
    e, u = seed.standard_normal((2, n, t))
    x = in_x * factor + e
    y = (1 + truth) * x + effect + in_y * factor + u
    columns = {"y": y, "x": x, "beta_x": 1.0 + truth, "factor": np.tile(factor, (n, 1))}
    return long(truth, {"formula": "y ~ x", "factors": "cce"}, **columns)


def bayes_eri(shape: str, seed: list[int]) -> float:
    """The ERI of Bayes's rule for `one_factor`, told all but which entities have the block.

    It knows the slopes, the date, the factor, and the laws of the errors, effects and loadings.
    """
    data, truth = one_factor(shape, np.random.default_rng(seed)), cells(shape)
    y, x, factor = (data[name].to_numpy().reshape(truth.shape) for name in ("y", "x", "factor"))
    path, errors = truth[0], y - x - 1 - factor
    precision = np.linalg.inv(np.eye(len(path)) + 1 + np.outer(factor[0], factor[0]))
    without, within = (((e @ precision) * e).sum(axis=1) for e in (errors, errors - x * path))
    return sim.extended_rand_index(truth, np.outer(within < without, path))


def post(design: Any, name: str, replications: int, n_jobs: int, seed: int) -> pd.Series:
    """The default fit's measures, averaged over draws."""
    how: dict[str, Any] = {"replications": replications, "n_jobs": n_jobs, "penalized": False}
    draws = sim.monte_carlo({name: design}, seed=seed, **how)
    return sim.summarize(draws).set_index("estimator").loc["post"]


def endogeneity(replications: int, n_jobs: int, seed: int) -> None:
    """One true slope at 100 x 25. The table gives the share of fits with one block."""

    def share(shape: str, formula: str) -> str:
        design = partial(uneven_endogeneity, shape, formula)
        return f"{post(design, shape, replications, n_jobs, seed)['per']:.0%}"

    show(
        ["the endogeneity differs", "least squares", "with instruments"],
        (
            [name, share(shape, "y ~ w"), share(shape, "y ~ [w ~ z1 + z2]")]
            for shape, name in {"group": "by group", "date": "from a date"}.items()
        ),
    )


def factors(replications: int, n_jobs: int, seed: int) -> None:
    """One factor at 100 x 25, fitted with factors="cce"."""

    def row(shape: str, name: str) -> list[str]:
        found = post(partial(one_factor, shape), shape, replications, n_jobs, seed)
        shares = (f"{found[measure]:.0%}" for measure in ("per", "distinct"))
        best = ""
        if np.ptp(cells(shape)[:, -1] * 1):  # entities differ, so there is something to classify
            limit = np.mean([bayes_eri(shape, [seed, r]) for r in range(20 * replications)])
            best = f"{limit:.4f}"
        return [name, *shares, f"{found['eri']:.4f}", best]

    names = {
        "none": "none",
        "group": "a group",
        "date": "a common break",
        "both": "a break for half the entities",
    }
    headings = ["blocks", "the true count", '"distinct"', "ERI", "ERI of Bayes's rule"]
    show(headings, (row(*case) for case in names.items()))


def main() -> None:
    panels: dict[str, Any] = {run.__name__: run for run in (democracy, savings, gasoline, covid)}
    panels |= {run.__name__: run for run in (investment, growth, curves)}
    panels |= {name: partial(beside_r, name) for name in r_packages.CASES}
    simulations = {run.__name__: run for run in (static, designs, endogeneity, factors)}
    cases = [*panels, *simulations]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, nargs="?", help=f"holds {', '.join(FILES.values())}")
    parser.add_argument("--only", nargs="+", choices=cases, default=cases)
    parser.add_argument("--seeds", type=int, default=3, help="searches of each real panel")
    parser.add_argument("--reps", "--replications", type=int, default=100, help="of each design")
    parser.add_argument("--seed", type=int, default=9418, help="of the simulated designs")
    parser.add_argument("--n-jobs", type=int, default=1)
    args = parser.parse_args()
    if args.seeds < 1 or args.reps < 2:
        parser.error("--seeds must be at least 1, and --reps at least 2")
    for name in args.only:
        if name in FILES and not (args.folder and (args.folder / FILES[name]).is_file()):
            parser.error(f"{name} needs a folder that holds {FILES[name]}: see docs/published.md")
    warnings.simplefilter("ignore", bigcore.BigcoreWarning)
    for name in args.only:
        print(f"## {name}\n")
        if name in panels:
            panels[name](pd.read_csv(args.folder / FILES[name]), args.seeds)
        else:
            simulations[name](args.reps, args.n_jobs, args.seed)


if __name__ == "__main__":
    main()
