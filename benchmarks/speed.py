"""Speed and memory, as ratios of medians from one run.

    python benchmarks/speed.py

Needs the ``benchmark`` extra and an otherwise idle Linux or macOS machine.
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

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from literal import Literal
from threadpoolctl import threadpool_limits

import bigcore
import bigcore.formula.api as bcf
from bigcore._util.typing import Floats
from bigcore.fusion.admm import Chain, Problem
from bigcore.fusion.grid import Grid
from bigcore.fusion.penalties import Penalty
from bigcore.fusion.sweep import sweep
from bigcore.simulation import dgp1, dgp2
from bigcore.simulation.study import FITS

SCAD, LEVEL, WEAK_LEVEL = Penalty("scad", 3.7), 0.5, 0.1
SOLOW = (
    "import bigcore, bigcore.formula.api as bcf;"
    "bcf.bigcore('log_gdp ~ log_hc + log_ck + log_ngd', bigcore.datasets.load_solow(),"
    "entity='isocode', time='period').fit(progress=False)"
)


def medians(*calls: Callable[[], object], repeats: int = 5, warm: bool = True) -> Floats:
    """The median seconds of each call. They take turns, so a busy moment slows them alike."""
    seconds = np.zeros((warm + repeats, len(calls)))
    for row in seconds:
        for column, call in enumerate(calls):
            start = time.perf_counter()
            call()
            row[column] = time.perf_counter() - start
    return np.median(seconds[warm:], axis=0)


def repeated(call: Callable[[], object], count: int) -> Callable[[], object]:
    def run() -> None:
        for _ in range(count):
            call()

    return run


def duration(seconds: float) -> str:
    scale, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
    return f"{seconds * scale:.3g} {unit}"


def show(measure: str, figure: str, target: str = "", detail: str = "") -> None:
    print(f"| {measure} | {figure} | {target} | {detail} |", flush=True)


def show_ratio(measure: str, first: float, second: float, target: str) -> None:
    show(measure, f"{first / second:.1f} x", target, f"{duration(first)} / {duration(second)}")


def model(data: pd.DataFrame) -> bigcore.BIGCORE:
    return bcf.bigcore("y ~ x", data, entity="entity", time="time")


def fit(data: pd.DataFrame) -> bigcore.BIGCOREResults:
    """From the frame to the results, as `smf.ols(...).fit()` is timed."""
    return model(data).fit(progress=False)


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
        show_ratio(f"ADMM iteration, literal / ours, {n} x {t}", *seconds / steps, "≥ 60 x")


def pair_sweep() -> None:
    n, t, steps = 200, 20, 50
    # At the weak level few pairs are fused, and most need the full thresholding rule.
    for level in (LEVEL, WEAK_LEVEL):
        chain = new_chain(*arrays(dgp1(n, t, seed=0), n, t))
        chain.run(level, level, 0.0, 50)
        state = chain._state
        beta, dual, scratch = state.beta, state.row_dual, (state.pull, state.tile)
        seconds = medians(
            repeated(partial(sweep, beta, t, SCAD.rule(level), dual, scratch), steps),
            repeated(partial(np.multiply, dual, 1.0, out=dual), steps),
            repeats=21,
        )
        measure = f"pair sweep / a NumPy pass over its duals, 200 x 20, λ = {level}"
        show_ratio(measure, *seconds / steps, "≤ 5 x")


def classo() -> None:
    from groupedpaneldatamodels import GroupedFixedEffects, grid_search_by_ic

    def rival(y: Floats, x: Floats) -> None:
        data = {"dependent": y[:, :, None], "exog": x.transpose(1, 2, 0).copy()}
        with contextlib.redirect_stderr(io.StringIO()), contextlib.redirect_stdout(io.StringIO()):
            grid_search_by_ic(
                GroupedFixedEffects,
                {"G": [1, 2, 3, 4, 5]},
                {**data, "model": "su_shi_phillips"},
                ic_criterion="BIC",
            )

    for n, t, target in [(40, 40, 5), (200, 20, 15)]:
        data = dgp2(n, t, seed=0)
        calls = partial(rival, *arrays(data, n, t)), partial(fit, data)
        seconds = medians(*calls, repeats=3, warm=n == 40)  # one slow warm-up serves both sizes
        show_ratio(f"C-Lasso / default fit, DGP2, {n} x {t}", *seconds, f"≥ {target} x")


def peak_of_process(n: int, t: int) -> int:
    fit(dgp1(n, t, seed=0))
    if sys.platform == "linux":  # where ru_maxrss would carry over the parent's peak
        with open("/proc/self/status") as status:
            return 1024 * int(next(row for row in status if row.startswith("VmHWM")).split()[1])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def large() -> None:
    data = dgp1(50_000, 20, seed=0)
    seconds = medians(partial(fit, data), lambda: smf.ols("y ~ x", data).fit())
    show_ratio("default fit / `smf.ols`, DGP1, 50,000 x 20", *seconds, "≤ 50 x")
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        peak = fresh.submit(peak_of_process, 50_000, 20).result()
    show("peak memory of that whole process", f"{peak / 1e9:.2f} GB", "≤ 2 GB")
    right = (fit(data).labels == data["block"]).mean()
    show("cells in the right block", f"{right:.3%}", "≥ 99.9%")


def peak_allocated(data: pd.DataFrame) -> int:
    tracemalloc.start()
    fit(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def scaling() -> None:
    for name, shapes in {
        "50,000 x 20 / 5,000 x 20": [(50_000, 20), (5_000, 20)],
        "50 x 2,000 / 50 x 200": [(50, 2_000), (50, 200)],
    }.items():
        frames = [dgp1(*shape, seed=0) for shape in shapes]
        show_ratio(f"time, {name}", *medians(*(partial(fit, f) for f in frames)), "≤ 12 x")
        big, small = (peak_allocated(frame) / 1e6 for frame in frames)
        show(f"memory, {name}", f"{big / small:.1f} x", "≤ 12 x", f"{big:.0f} MB / {small:.0f} MB")


def threads() -> None:
    found = {}
    paper = partial(model(dgp1(40, 40, seed=0)).fit, **FITS["scad"])

    def run(n_jobs: int) -> None:
        found[n_jobs] = paper(n_jobs=n_jobs, progress=False)

    seconds = medians(partial(run, 1), partial(run, 2), repeats=15)
    assert found[1].path.equals(found[2].path) and found[1].params.equals(found[2].params)
    show_ratio("the paper's grid, `n_jobs=1` / `n_jobs=2`, 40 x 40", *seconds, "≥ 1.6 x")


def python(code: str, **environment: str) -> None:
    # Without cached bytecode, both sides would time Python's compiler.
    environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": "", **environment}
    subprocess.run([sys.executable, "-c", code], check=True, env=environment)


def startup() -> None:
    seconds = medians(partial(python, SOLOW), partial(python, "import statsmodels.formula.api"))
    show_ratio("new process, Solow fit / importing statsmodels", *seconds, "≤ 3 x")
    with tempfile.TemporaryDirectory() as empty:
        (first,) = medians(partial(python, SOLOW, NUMBA_CACHE_DIR=empty), repeats=1, warm=False)
    show("the first fit ever, which compiles", duration(first))


MEASURES = {
    measure.__name__: measure
    for measure in (iteration, pair_sweep, classo, large, scaling, threads, startup)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", nargs="+", choices=MEASURES, default=list(MEASURES))
    args = parser.parse_args()
    warnings.simplefilter("ignore", bigcore.BigcoreWarning)
    print("| measure | result | target | medians |\n| --- | --- | --- | --- |")
    for name in args.only:
        MEASURES[name]()


if __name__ == "__main__":
    main()
