"""This code's partitions and estimates beside those of another release.

    python benchmarks/compare_release.py RELEASE

RELEASE is a folder that holds that release's ``bigcore`` package, or a Python interpreter that
has it installed. Both sides fit the same panels, each in a process of its own. With
``--times FOLDER``, which holds the files of real_panels.py, their CPU times are compared instead.
"""

import argparse
import os
import pickle
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

HERE = Path(__file__).resolve()
# Name: the formula, the model's keywords and the fit's. "known" fits the true blocks.
SETTINGS: dict[str, tuple[str, dict[str, Any], dict[str, Any]]] = {
    "default": ("y ~ x + w", {}, {}),
    "default, entity effects": ("y ~ x + w", {"entity_effects": True}, {}),
    "default, both effects": ("y ~ x + w", {"entity_effects": True, "time_effects": True}, {}),
    "default, common term": ("y ~ x", {"common": "w"}, {"cov_type": "cluster"}),
    "groups, two blocks": ("y ~ x + w", {}, {"structure": "groups", "n_blocks": 2}),
    "breaks": ("y ~ x + w", {}, {"structure": "breaks"}),
    "paper": ("y ~ x", {"common": "w"}, {"method": "paper"}),
    "paper, MCP, effects": (
        "y ~ x",
        {"common": "w", "entity_effects": True},
        {"method": "paper", "penalty": "mcp", "lambdas": [0.3, 0.6, 1], "gammas": [0.3, 0.6, 1]},
    ),
    "known": ("y ~ x + w", {"entity_effects": True, "time_effects": True}, {"cov_type": "HC1"}),
}


def panels() -> Iterator[pd.DataFrame]:
    """No blocks, groups, a break, an episode and staggered breaks; each whole and with gaps."""
    entity, period = np.divmod(np.arange(24 * 16), 16)
    shapes = [
        entity < 0,
        entity < 9,
        period >= 10,
        (entity < 10) & (period >= 5) & (period < 12),
        period >= 4 + entity // 2,
    ]
    for seed, block in enumerate(shapes):
        rng = np.random.default_rng(seed)
        x, w = rng.normal(1, 1, (2, len(block)))
        y = 1 + block + (1 + 2 * block) * x - w + rng.normal(0, 0.7, len(block))
        data = pd.DataFrame({"i": entity, "t": period, "y": y, "x": x, "w": w, "block": block * 1})
        yield data
        yield data[rng.random(len(data)) > 0.15]


def fit_all() -> dict[str, list[Any]]:
    """Labels, estimates and standard errors as lists, from whichever bigcore is imported."""
    import bigcore
    import bigcore.formula.api as bcf

    print(f"Fitting with {Path(bigcore.__file__).parent}", file=sys.stderr)
    warnings.simplefilter("ignore")
    found: dict[str, list[Any]] = {}
    for data in panels():
        for name, (formula, keywords, options) in SETTINGS.items():
            model = bcf.bigcore(formula, data, entity="i", time="t", **keywords)
            res = model.fit_blocks("block", **options) if name == "known" else model.fit(**options)
            for key, fit in ((name, res), (f"{name}: penalized", res.penalized)):
                if fit is not None:
                    parts = (fit.labels, fit.params, fit.bse)
                    found.setdefault(key, []).append([part.tolist() for part in parts])
    return found


def time_all(folder: Path) -> dict[str, float]:
    """CPU seconds, in a process that has no compiled kernels yet."""
    import real_panels

    warnings.simplefilter("ignore")
    real_panels.solow(folder).model().fit(progress=False)
    found = {"the first fit ever, with imports": time.process_time()}
    res = real_panels.cigar(folder).model().fit(approximate=True)
    for name, call in {
        "cigarettes: the first `posterior()`, which compiles": res.posterior,
        "cigarettes: `posterior(1000)`": lambda: res.posterior(1000),
        "cigarettes: `bootstrap(10)`": lambda: res.bootstrap(10),
    }.items():
        start = time.process_time()
        call()
        found[name] = time.process_time() - start
    return found


def fitted_by(release: Path, times: Path | None) -> dict[str, Any]:
    python, path = (sys.executable, release.resolve()) if release.is_dir() else (release, "")
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "fits.pickle")
        env, command = {**os.environ, "PYTHONPATH": str(path)}, [python, HERE, "--write", output]
        if times:
            env["NUMBA_CACHE_DIR"], command = folder, [*command, "--times", times]
        subprocess.run(command, env=env, check=True)
        return pickle.loads(output.read_bytes())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("path", type=Path, metavar="RELEASE")
    parser.add_argument("--write", action="store_true", help=argparse.SUPPRESS)
    parser.add_argument("--times", type=Path, metavar="FOLDER", help="compare CPU times")
    arguments = parser.parse_args()
    if arguments.write:
        found = time_all(arguments.times) if arguments.times else fit_all()
        arguments.path.write_bytes(pickle.dumps(found))
        return
    if not arguments.path.exists() or (
        arguments.path.is_dir() and not (arguments.path / "bigcore").is_dir()
    ):
        parser.error(f"{arguments.path} is neither an interpreter nor a folder with bigcore in it")
    old, new = (fitted_by(side, arguments.times) for side in (arguments.path, HERE.parents[1]))
    if arguments.times:
        print("| call | this code / that release | seconds |\n| --- | --- | --- |")
        for name in old:
            print(f"| {name} | {new[name] / old[name]:.2f} | {new[name]:.1f} / {old[name]:.1f} |")
        return
    print("| fit | same partition | largest gap in estimates | in standard errors |")
    print("| --- | --- | --- | --- |")
    for name in old:
        same = [(a, b) for a, b in zip(old[name], new[name], strict=True) if a[0] == b[0]]
        gaps = [
            max((np.nanmax(np.abs(np.subtract(a[k], b[k]))) for a, b in same), default=np.nan)
            for k in (1, 2)
        ]
        print(f"| {name} | {len(same)} of {len(old[name])} | {gaps[0]:.0e} | {gaps[1]:.0e} |")


if __name__ == "__main__":
    main()
