"""Print what ten times the rows of a sparse panel cost the reports, as ratios of CPU time.

python benchmarks/reports.py
"""

import time
import warnings
from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import bigcore.formula.api as bcf

SEEN = 5  # periods for each entity
REPORTS = {
    "describe_blocks": lambda res: repr(res.describe_blocks()),
    "plot_blocks": lambda res: res.plot_blocks().canvas.draw(),
    "plot_over_time": lambda res: res.plot_over_time().canvas.draw(),
}


def fitted(size: int):
    """As many periods as entities, a third of which break half way."""
    rng = np.random.default_rng(0)
    entity, period = np.divmod(np.arange(size * SEEN), SEEN)
    period += rng.integers(size - SEEN + 1, size=size)[entity]
    block = (entity < size // 3) & (period >= size // 2)
    x, noise = rng.normal(size=(2, len(entity)))
    data = pd.DataFrame({"entity": entity, "time": period, "x": x, "y": x + 2 * block + noise})
    return bcf.bigcore("y ~ x", data, entity="entity", time="time").fit_blocks(block)


def seconds(report, res) -> float:
    start = time.process_time()
    report(res)
    plt.close("all")
    return time.process_time() - start


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    plt.switch_backend("Agg")
    fits = [fitted(size) for size in (200, 2_000, 20_000)]
    print(f"{'rows':<16}" + "".join(f"{int(res.nobs):>16,}" for res in fits))
    for name, report in REPORTS.items():
        spent = [min(seconds(report, res) for _ in range(2)) for res in fits]
        ratios = ["", *(f" (x{b / a:.1f})" for a, b in pairwise(spent))]
        cells = (f"{s:.2f} s{ratio}" for s, ratio in zip(spent, ratios, strict=True))
        print(f"{name:<16}" + "".join(f"{cell:>16}" for cell in cells))
