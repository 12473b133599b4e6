"""Print the seconds that default fits take, as JSON. speed.py runs this under each release.

python benchmarks/time_fits.py [FOLDER]
"""

import json
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from real_panels import PANELS, Regression

from bigcore.simulation import dgp2


def seconds(panel: Regression) -> float:
    start = time.perf_counter()
    panel.model().fit(progress=False)
    return time.perf_counter() - start


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    cases = {
        f"DGP2, {n} x {t}": [
            Regression("y ~ x", dgp2(n, t, seed=seed), "entity", "time", {}) for seed in range(15)
        ]
        for n, t in [(40, 40), (200, 20)]
    }
    for name in PANELS if sys.argv[1:] else ["Solow", "annual Solow"]:
        cases[name] = [PANELS[name](Path(*sys.argv[1:]))]
    for warm_up in ("DGP2, 200 x 20", "Solow"):
        seconds(cases[warm_up][0])
    print(json.dumps({name: np.median(list(map(seconds, each))) for name, each in cases.items()}))
