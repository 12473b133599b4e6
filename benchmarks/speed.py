"""Speed and memory, as ratios of medians from one run.

    python benchmarks/speed.py

Times are CPU seconds, except for threads. Needs the ``benchmark`` extra, and Linux or macOS.
"""

import argparse
import contextlib
import io
import os
import resource
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from degrees import spread
from literal import Literal
from real_panels import BOTH
from threadpoolctl import threadpool_limits

import bigcore
import bigcore.formula.api as bcf
from bigcore._util.typing import Floats
from bigcore.fusion.admm import Chain, Problem
from bigcore.fusion.grid import Grid
from bigcore.fusion.penalties import Penalty
from bigcore.simulation import dgp1, dgp2
from bigcore.simulation.study import FITS

SCAD, LEVEL = Penalty("scad", 3.7), 0.5
OPTIONS: dict[str, dict[str, Any]] = {
    "plain": {},
    "both effects and weights": {**BOTH, "weights": "w"},
    "absorbed": {"entity_effects": True, "absorb": "industry:time"},
    "entity trends": {"entity_trends": True},
    "factors": {"factors": "cce"},
    "instruments": {"formula": "y ~ [x ~ z]"},
}
SOLOW = (
    "import bigcore, bigcore.formula.api as bcf;"
    "bcf.bigcore('log_gdp ~ log_hc + log_ck + log_ngd', bigcore.datasets.load_solow(),"
    "entity='isocode', time='period').fit(progress=False, approximate=True)"
)


def cpu_seconds() -> float:
    """Of this process and of those that it has waited for."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def medians(
    *calls: Callable[[], object],
    repeats: int = 5,
    warm: bool = True,
    clock: Callable[[], float] = cpu_seconds,
) -> Floats:
    """The median seconds of each call. They take turns, so a busy moment slows them alike."""
    seconds = np.zeros((warm + repeats, len(calls)))
    for row in seconds:
        for column, call in enumerate(calls):
            start = clock()
            call()
            row[column] = clock() - start
    return np.median(seconds[warm:], axis=0)


def repeated(call: Callable[[], object], count: int) -> Callable[[], object]:
    def run() -> None:
        for _ in range(count):
            call()

    return run


def duration(seconds: float) -> str:
    scale, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
    return f"{seconds * scale:.3g} {unit}"


def show(measure: str, figure: str, detail: str = "") -> None:
    print(f"| {measure} | {figure} | {detail} |", flush=True)


def show_ratio(measure: str, first: float, second: float) -> None:
    show(measure, f"{first / second:.3g} x", f"{duration(first)} / {duration(second)}")


def model(data: pd.DataFrame, formula: str = "y ~ x", **options: Any) -> bigcore.BIGCORE:
    return bcf.bigcore(formula, data, entity="entity", time="time", **options)


def panel(n: int, t: int) -> pd.DataFrame:
    """DGP1, with columns for every option."""
    data, rng = dgp1(n, t, seed=0), np.random.default_rng(0)
    size = len(data)
    extra = {"w": rng.uniform(0.5, 2, size), "z": data["x"] + rng.normal(size=size)}
    return data.assign(**extra, industry=data["entity"] % 10)


def fit(data: pd.DataFrame, **options: Any) -> bigcore.BIGCOREResults:
    """From the frame to the results, as `smf.ols(...).fit()` is timed."""
    return model(data, **options).fit(progress=False)


def arrays(data: pd.DataFrame, n: int, t: int) -> tuple[Floats, Floats]:
    x = data["x"].to_numpy().reshape(n, t)
    return data["y"].to_numpy().reshape(n, t).copy(), np.stack([np.ones((n, t)), x])


def new_chain(y: Floats, x: Floats) -> Chain:
    grid = Grid(y, x, np.zeros((0, *y.shape)), np.ones_like(y), False, False)
    return Chain(Problem(grid, (SCAD, SCAD)))


def iteration() -> None:
    for n, t in [(40, 40), (200, 20)]:
        y, x = arrays(dgp1(n, t, seed=0), n, t)
        chain, steps = new_chain(y, x), 20
        literal = Literal(y, x, chain.beta)
        with threadpool_limits(1):
            seconds = medians(
                repeated(partial(literal.step, LEVEL, LEVEL), steps),
                partial(chain.run, LEVEL, LEVEL, 0.0, steps),
                repeats=9,
            )
        np.testing.assert_allclose(chain.beta.transpose(1, 2, 0).ravel(), literal.b, atol=1e-6)
        show_ratio(f"ADMM iteration, literal / ours, {n} x {t}", *seconds / steps)


def classo() -> None:
    from groupedpaneldatamodels import GroupedFixedEffects, grid_search_by_ic

    def theirs(y: Floats, x: Floats) -> None:
        data = {"dependent": y[:, :, None], "exog": x.transpose(1, 2, 0).copy()}
        with contextlib.redirect_stderr(io.StringIO()), contextlib.redirect_stdout(io.StringIO()):
            grid_search_by_ic(
                GroupedFixedEffects,
                {"G": [1, 2, 3, 4, 5]},
                {**data, "model": "su_shi_phillips"},
                ic_criterion="BIC",
            )

    data = dgp2(40, 40, seed=0)
    calls = partial(theirs, *arrays(data, 40, 40)), partial(fit, data)
    show_ratio("C-Lasso / default fit, DGP2, 40 x 40", *medians(*calls, repeats=1))


def against_ols(name: str, data: pd.DataFrame, repeats: int, **options: Any) -> None:
    calls = partial(fit, data, **options), lambda: smf.ols("y ~ x", data).fit()
    show_ratio(f"{name} / `smf.ols`", *medians(*calls, repeats=repeats))


def small() -> None:
    for n, t in [(40, 40), (200, 20)]:
        against_ols(f"DGP2, {n} x {t}", dgp2(n, t, seed=0), 9)


def long() -> None:
    for n, t in [(1000, 1000), (20, 20_000)]:
        against_ols(f"{n:,} x {t:,}", panel(n, t), 3)


def mixed() -> None:
    data = spread(2000, 10, np.random.default_rng(0))
    theirs = smf.mixedlm("y ~ x", data, groups="entity", re_formula="x")
    # By default it goes on to two more optimizers if the first fails, which flatters us.
    calls = partial(theirs.fit, method="bfgs"), lambda: model(data).fit_random_coefficients()
    show_ratio("MixedLM / `fit_random_coefficients`, 2,000 x 10", *medians(*calls, repeats=1))


def peak_of_process(options: dict[str, Any]) -> int:
    fit(panel(50_000, 20), **options)
    if sys.platform == "linux":  # where ru_maxrss would carry over the parent's peak
        with open("/proc/self/status") as status:
            return 1024 * int(next(row for row in status if row.startswith("VmHWM")).split()[1])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def large() -> None:
    data = panel(50_000, 20)
    for name in ("plain", "both effects and weights"):
        ours = partial(fit, data, **OPTIONS[name])
        against_ols(f"a million rows, {name}", data, 3, **OPTIONS[name])
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            peak = fresh.submit(peak_of_process, OPTIONS[name]).result()
        right = (ours().labels == data["block"]).mean()
        show("its process's peak memory", f"{peak / 1e9:.2f} GB", f"{right:.3%} of cells right")


def peak_allocated(call: Callable[[], object]) -> int:
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def show_growth(measure: str, *calls: Callable[[], object]) -> None:
    """Both calls have run once when they are timed, as their memory is traced first."""
    big, small = map(peak_allocated, calls)
    slow, quick = medians(*calls, repeats=3, warm=False)
    figure = f"{slow / quick:.1f} x time, {big / small:.1f} x memory"
    show(measure, figure, f"{duration(slow)} / {duration(quick)}")


def scaling() -> None:
    for side, shapes in {
        "20,000 / 2,000 entities": [(20_000, 20), (2_000, 20)],
        "2,000 / 200 periods": [(50, 2_000), (50, 200)],
    }.items():
        frames = [panel(*shape) for shape in shapes]
        for name, options in OPTIONS.items():
            show_growth(f"{side}, {name}", *(partial(fit, frame, **options) for frame in frames))


def sparse() -> None:
    full = dgp2(20_000, 5, seed=0)
    starts = np.random.default_rng(0).integers(1_996, size=20_001)
    frames = full.assign(time=full["time"] + starts[full["entity"]]), full
    for name, options in {"plain": {}, "both effects": BOTH}.items():
        calls = (partial(fit, frame, **options) for frame in frames)
        show_growth(f"20,000 entities in 5 of 2,000 periods / in the same 5, {name}", *calls)


def many_blocks() -> None:
    fitted = partial(model(dgp2(40, 40, seed=0)).fit, progress=False)
    show_ratio("`n_blocks=40` / default, 40 x 40", *medians(partial(fitted, n_blocks=40), fitted))


def threads() -> None:
    found = {}
    paper = partial(model(dgp1(40, 40, seed=0)).fit, **FITS["scad"])

    def run(n_jobs: int) -> None:
        found[n_jobs] = paper(n_jobs=n_jobs, progress=False)

    seconds = medians(partial(run, 1), partial(run, 2), repeats=15, clock=time.perf_counter)
    assert found[1].path.equals(found[2].path) and found[1].params.equals(found[2].params)
    show_ratio("the paper's grid, `n_jobs=1` / `n_jobs=2`, 40 x 40", *seconds)


def python(code: str, **environment: str) -> None:
    # Without cached bytecode, both sides would time Python's compiler.
    environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": "", **environment}
    subprocess.run([sys.executable, "-c", code], check=True, env=environment)


def startup() -> None:
    seconds = medians(partial(python, SOLOW), partial(python, "import statsmodels.formula.api"))
    show_ratio("new process, Solow fit / importing statsmodels", *seconds)
    with tempfile.TemporaryDirectory() as empty:
        (first,) = medians(partial(python, SOLOW, NUMBA_CACHE_DIR=empty), repeats=1, warm=False)
    show_ratio("the first fit ever, which compiles / importing statsmodels", first, seconds[1])


MEASURES = {
    measure.__name__: measure
    for measure in (
        startup,
        small,
        large,
        long,
        mixed,
        many_blocks,
        sparse,
        scaling,
        classo,
        iteration,
        threads,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", nargs="*", choices=MEASURES, default=list(MEASURES))
    args = parser.parse_args()
    warnings.simplefilter("ignore", bigcore.BigcoreWarning)
    print("| measure | result | medians |\n| --- | --- | --- |")
    for name in args.only:
        MEASURES[name]()


if __name__ == "__main__":
    main()
