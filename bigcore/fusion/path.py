"""Warm-started chains of (λ, γ) values, run side by side."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from threading import Event, Lock
from typing import TypeVar

from bigcore._util.runtime import progress_bar
from bigcore._util.typing import Floats, Ints
from bigcore.fusion.admm import Chain, Problem

Result = TypeVar("Result")
Levels = Sequence[tuple[float, float]]


@dataclass(frozen=True)
class Iterate:
    """Where the solver stopped at one (λ, γ)."""

    lam: float
    gamma: float
    iterations: int
    converged: bool
    beta: Floats  # (P, N, T); valid until the chain moves on
    components: Ints  # (N, T)


def run_path(
    problem: Problem,
    chains: Sequence[Levels],
    evaluate: Callable[[Iterate], Result],
    *,
    tol: float,
    maxiter: int,
    workers: int = 1,
    progress: bool | None = False,
) -> list[Result]:
    """Run each chain from the ridge start, and evaluate every point, in the order given."""
    stop, lock = Event(), Lock()

    def follow(levels: Levels) -> list[Result]:
        chain, results = Chain(problem), []
        for lam, gamma in levels:
            count, converged = chain.run(lam, gamma, tol, maxiter, stop)
            if stop.is_set():
                break
            fused = chain.components(lam, gamma)
            results.append(evaluate(Iterate(lam, gamma, count, converged, chain.beta, fused)))
            with lock:
                bar.update()
        return results

    with progress_bar(sum(map(len, chains)), "Fusion path", progress) as bar:
        try:
            if workers == 1:
                followed = [follow(levels) for levels in chains]
            else:
                from joblib import Parallel, delayed

                # Threads: the sweep releases the GIL, and the chains share one factored system.
                pool = Parallel(workers, backend="threading", batch_size=1)
                followed = pool(delayed(follow)(levels) for levels in chains)
        finally:
            stop.set()  # only this thread sees Ctrl-C
    return [result for results in followed for result in results]
