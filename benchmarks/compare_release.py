"""This code's partitions and estimates beside those of another release.

    python benchmarks/compare_release.py RELEASE

RELEASE is a folder that holds that release's ``bigcore`` package, or a Python interpreter that
has it installed. Both sides fit the same panels, each in a process of its own.
"""

import argparse
import os
import pickle
import subprocess
import sys
import tempfile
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
    entity, time = np.divmod(np.arange(24 * 16), 16)
    shapes = [
        entity < 0,
        entity < 9,
        time >= 10,
        (entity < 10) & (time >= 5) & (time < 12),
        time >= 4 + entity // 2,
    ]
    for seed, block in enumerate(shapes):
        rng = np.random.default_rng(seed)
        x, w = rng.normal(1, 1, (2, len(block)))
        y = 1 + block + (1 + 2 * block) * x - w + rng.normal(0, 0.7, len(block))
        data = pd.DataFrame({"i": entity, "t": time, "y": y, "x": x, "w": w, "block": block * 1})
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


def fitted_by(release: Path) -> dict[str, list[Any]]:
    python, path = (sys.executable, release.resolve()) if release.is_dir() else (release, "")
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "fits.pickle")
        env = {**os.environ, "PYTHONPATH": str(path)}
        subprocess.run([python, HERE, "--write", output], env=env, check=True)
        return pickle.loads(output.read_bytes())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("path", type=Path, metavar="RELEASE")
    parser.add_argument("--write", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.write:
        arguments.path.write_bytes(pickle.dumps(fit_all()))
        return
    if not arguments.path.exists() or (
        arguments.path.is_dir() and not (arguments.path / "bigcore").is_dir()
    ):
        parser.error(f"{arguments.path} is neither an interpreter nor a folder with bigcore in it")
    old, new = fitted_by(arguments.path), fitted_by(HERE.parents[1])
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
