"""Run many fits on many draws: seeded per replication, in parallel, and resumable."""

import hashlib
import json
import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bigcore._util.checks import whole_number
from bigcore._util.notes import Note, warn
from bigcore._util.parallel import parallel_map
from bigcore._version import __version__
from bigcore.exceptions import BigcoreWarning
from bigcore.simulation.checkpoint import Checkpoint, Key, Rows
from bigcore.simulation.designs import TRUTH
from bigcore.simulation.measures import adjusted_rand_index, score

Design = Callable[..., pd.DataFrame]
Path = str | os.PathLike[str]
# The arguments of a fit that its oracle gets too.
_SHARED = ("cov_type", "cov_kwds", "use_t", "bias_correction", "block_levels")


def monte_carlo(
    designs: Design | Mapping[str, Design],
    fits: Mapping[str, Mapping[str, Any]] | None = None,
    *,
    replications: int = 100,
    seed: int = 0,
    penalized: bool = True,
    n_jobs: int | None = None,
    checkpoint: Path | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Fit many simulated panels and score each fit against the truth.

    Parameters
    ----------
    designs : callable, or dict of name to callable
        Each is called as ``design(seed=generator)`` and returns a frame like those of
        `from_partition`, for example ``functools.partial(dgp1, 20, 20, tau=2)``. The frame's
        ``attrs["model"]`` may hold the model's arguments, such as ``formula`` and
        ``entity_effects``. By default y is fitted on every term that has a ``beta_`` column.
    fits : dict of name to dict, optional
        The arguments of ``fit`` for each method to compare. The default is ``{"default": {}}``.
        Designs drawn with ``tau`` use ``cov_type="HC1"`` unless the fit names another.
    replications : int
        The number of draws of each design.
    seed : int
        A draw depends only on this, the design's name and the replication's number. Every fit
        sees the same draws, whatever ``n_jobs`` and ``replications`` are.
    penalized : bool
        Whether to score the default method's penalized estimator, which costs a fusion fit that
        the default does not otherwise run. ``method="paper"`` always has its row.
    n_jobs : int, optional
        The number of joblib workers; -1 uses every core. The backend is joblib's current one,
        so ``joblib.parallel_config(backend="dask")`` sends the work to a cluster.
    checkpoint : path, optional
        A file that keeps each finished fit. The same call resumes from it, and a call with more
        replications, designs or fits adds to it. Changed settings are refused.
    progress : bool, optional
        Whether to show a bar. By default one appears for a long wait in a terminal or notebook.

    Returns
    -------
    pandas.DataFrame
        A row per design, replication, fit and estimator ("penalized", "post", or "oracle",
        which is told the true partition), with the columns of `score`, ``converged``, ``ari``
        (the `adjusted_rand_index`) and the post estimator's ``verdict``.

    See Also
    --------
    summarize : Averages the result over replications.

    Examples
    --------
    >>> from functools import partial
    >>> from bigcore.simulation import dgp2
    >>> draws = monte_carlo({"small": partial(dgp2, 10, 10)}, replications=2)
    >>> draws.query("estimator == 'post'")["n_blocks"].tolist()
    [3, 3]
    """
    designs = {"design": designs} if callable(designs) else designs
    fits = {"default": {}} if fits is None else fits
    if not _is_named(designs, callable):
        raise ValueError(
            "designs must be a function that draws a panel, or a dict of them by name, such as "
            "{'dgp1': functools.partial(dgp1, 20, 20)}. Pass the function, not a draw from it."
        )
    if not _is_named(fits, lambda options: isinstance(options, Mapping)):
        raise ValueError(
            "fits must be a dict of fit's arguments by name, such as "
            f"{{'paper': {{'method': 'paper'}}}}; got {fits!r}."
        )
    count = whole_number("replications", replications, 1)
    plan = {(design, fit): count for design in designs for fit in fits}
    how: dict[str, Any] = {"n_jobs": n_jobs, "checkpoint": checkpoint, "progress": progress}
    return run(designs, fits, plan, seed=seed, penalized=bool(penalized), **how)


def run(
    designs: Mapping[str, Design],
    fits: Mapping[str, Mapping[str, Any]],
    plan: Mapping[tuple[str, str], int],
    *,
    seed: int,
    penalized: bool = True,
    n_jobs: int | None = None,
    checkpoint: Path | None = None,
    progress: bool | None = None,
    finished_only: bool = False,
) -> pd.DataFrame:
    """Run ``plan``, which gives the replications of each (design, fit)."""
    seed = whole_number("seed", seed, 0)
    # Replications go outermost, so that an interrupted run has covered the designs evenly.
    keys = [
        (design, replication, fit)
        for replication in range(max(plan.values()))
        for (design, fit), count in plan.items()
        if replication < count
    ]
    store = None
    if checkpoint is not None:
        settings = {
            (d, f): _settings(designs[d], d, fits[f], seed) | {"penalized": penalized}
            for d, f in plan
        }
        store = Checkpoint(checkpoint, settings)
    finished = store.read() if store else {}

    waiting = [] if finished_only else [key for key in keys if key not in finished]
    tasks = [(key, designs[key[0]], dict(fits[key[2]])) for key in waiting]
    # Workers that are threads share our filters, so we restore those ourselves.
    with _quiet():
        finished |= parallel_map(
            partial(_replicate, seed, penalized),
            tasks,
            n_jobs=n_jobs,
            progress=progress,
            description="Monte Carlo",
            on_result=(lambda done: store.write(*done)) if store else None,
        )

    draws = pd.DataFrame(
        {"design": key[0], "replication": key[1], "fit": key[2], **row}
        for key in keys
        for row in finished.get(key, [])
    )
    if "verdict" in draws:  # pandas would choose the type by which fits were run
        draws["verdict"] = draws["verdict"].astype(object).where(draws["verdict"].notna(), None)
    stalled = sum(not all(row["converged"] for row in finished.get(key, [])) for key in keys)
    if stalled:
        text = f"{stalled} of the fits did not converge: see the column 'converged'. Raise maxiter."
        warn([Note(text, "ConvergenceWarning")])
    return draws


def _is_named(items: Any, check: Callable[[Any], bool]) -> bool:
    if not isinstance(items, Mapping) or not items:
        return False
    return all(isinstance(name, str) and check(item) for name, item in items.items())


@contextmanager
def _quiet() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BigcoreWarning)
        yield


def _draw(design: Design, name: str, replication: int, seed: int) -> pd.DataFrame:
    stream = int.from_bytes(hashlib.sha256(name.encode()).digest()[:4], "little")
    sequence = np.random.SeedSequence(seed, spawn_key=(stream, replication))
    data = design(seed=np.random.default_rng(sequence))
    needed = ["entity", "time", "y", "block"]
    if not isinstance(data, pd.DataFrame) or not set(needed) <= set(data) or not _terms(data):
        raise ValueError(
            f"Design {name!r} must return a DataFrame with the columns {', '.join(needed)} and "
            f"{TRUTH}<term> for each term, as from_partition does."
        )
    return data


def _terms(data: pd.DataFrame) -> list[str]:
    return [str(c).removeprefix(TRUTH) for c in data.columns if str(c).startswith(TRUTH)]


def _settings(design: Design, name: str, options: Mapping[str, Any], seed: int) -> dict[str, Any]:
    # A function has no reliable identity, so a design is known by checksums of its first draw.
    data = _draw(design, name, 0, seed)
    numbers = data.select_dtypes("number").fillna(0).to_numpy(float)
    weights = np.sin(np.arange(1, len(numbers) + 1))
    plain = json.dumps(dict(options), default=lambda value: np.asarray(value).tolist())
    return {
        "seed": seed,
        "options": json.loads(plain),
        "release": __version__,
        "model": json.loads(json.dumps(data.attrs.get("model"), default=str)),
        "data": [len(numbers), *(weights @ numbers).tolist()],
    }


def _replicate(
    seed: int, penalized: bool, task: tuple[Key, Design, dict[str, Any]]
) -> tuple[Key, Rows]:
    from bigcore.model import BIGCORE

    key, design, options = task
    name, replication, fit = key
    try:
        with _quiet():
            data = _draw(design, name, replication, seed)
            model = BIGCORE.from_formula(data=data, entity="entity", time="time", **_model(data))
            if data.attrs.get("heteroskedastic"):
                options = {"cov_type": "HC1", **options}
            res = model.fit(**{**options, "n_jobs": 1, "progress": False})
            oracle = model.fit_blocks("block", **{k: options[k] for k in _SHARED if k in options})
            fusion = res.penalized if penalized or res.method == "paper" else None
            return key, [
                _row(fitted, data) for fitted in (fusion, res, oracle) if fitted is not None
            ]
    except Exception as error:
        error.add_note(f"In design {name!r}, replication {replication}, fit {fit!r}.")
        raise


def _model(data: pd.DataFrame) -> dict[str, Any]:
    terms = _terms(data)
    slopes = [term for term in terms if term != "Intercept"]
    formula = " + ".join(["y ~ 1" if "Intercept" in terms else "y ~ 0", *slopes])
    return {"formula": formula, **data.attrs.get("model", {})}


def _row(res: Any, data: pd.DataFrame) -> dict[str, Any]:
    return {
        "estimator": res.estimator,
        **score(res, data),
        "converged": bool(res.converged),
        "ari": adjusted_rand_index(data["block"], res.labels),
        "verdict": res.verdict,
    }
