"""Kernels give the same bits whether compiled, read from the cache or interpreted."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import bigcore

# `inner` is too long to be inlined, so each caller's cache holds a copy that was optimised again.
SCRIPT = """
import sys
import numpy as np
from bigcore._util.compile import helper, in_place, kernel

@helper
def product(a, b, c):
    return a * b + c

@in_place
def inner(values, out):
    for i in range(len(out)):
        first = second = third = 0.0
        for j in range(values.shape[1]):
            first += values[i, j] * values[0, j]
        for j in range(values.shape[1]):
            second += product(values[i, j], first, values[1, j])
        for j in range(values.shape[1]):
            third += (values[i, j] - second) * (values[2, j] - first) / 3.0
        out[i] = first + second + third

@kernel
def outer(values):
    out = np.empty(len(values))
    inner(values, out)
    return out

print(outer(np.random.default_rng(0).normal(size=(20, 1001))).tobytes().hex())
"""


def run(*arguments, **settings):
    root = str(Path(bigcore.__file__).parents[1])
    env = {**os.environ, "PYTHONPATH": root, "NUMBA_DISABLE_JIT": "0", **settings}
    done = subprocess.run([sys.executable, *arguments], env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_fresh_cached_and_interpreted_kernels_round_alike(tmp_path):
    script, cache = tmp_path / "kernels.py", tmp_path / "cache"
    script.write_text(SCRIPT)
    fresh = run(script, NUMBA_CACHE_DIR=str(cache))
    assert list(cache.rglob("*.nbc"))
    assert run(script, NUMBA_CACHE_DIR=str(cache)) == fresh
    assert run(script, NUMBA_DISABLE_JIT="1") == fresh


@pytest.mark.filterwarnings("ignore::bigcore.BigcoreWarning")
def test_fits_need_no_compiler(capsys):
    script = """
import bigcore.formula.api as bcf
from bigcore.simulation import dgp2
model = bcf.bigcore("y ~ x", dgp2(6, 5, seed=0), entity="entity", time="time")
for res in model.fit(), model.fit(method="paper", lambdas=[0.5, 1], gammas=1):
    print(res.n_blocks, res.params.round(8).tolist())
"""
    exec(script, {})
    assert run("-c", script, NUMBA_DISABLE_JIT="1") == capsys.readouterr().out
