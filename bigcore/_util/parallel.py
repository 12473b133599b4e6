"""Independent tasks on joblib's workers, with results that do not depend on how many."""

from collections.abc import Callable, Iterator, Sequence
from numbers import Integral
from typing import Any, TypeVar

from bigcore._util.runtime import progress_bar, single_blas_thread

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

# Tasks for each worker between two reports, on a backend that returns only whole lists.
_BATCH = 8


def check_jobs(n_jobs: Any) -> int | None:
    """``n_jobs`` as joblib reads it: None defers to ``joblib.parallel_config``."""
    if n_jobs is None:
        return None
    if not isinstance(n_jobs, Integral) or isinstance(n_jobs, bool) or n_jobs == 0:
        raise ValueError(
            f"n_jobs must be a positive whole number, or -1 for all cores; got {n_jobs!r}."
        )
    return int(n_jobs)


def thread_count(n_jobs: Any) -> int:
    """The threads that ``n_jobs`` asks for, at most one to a core."""
    asked = check_jobs(n_jobs)
    if asked is None or asked == 1:
        return 1
    from joblib import cpu_count

    return min(asked, cpu_count()) if asked > 0 else max(cpu_count() + 1 + asked, 1)


def parallel_map(
    task: Callable[[Item], Outcome],
    items: Sequence[Item],
    *,
    n_jobs: int | None,
    progress: bool | None,
    description: str,
    on_result: Callable[[Outcome], None] | None = None,
) -> list[Outcome]:
    """``[task(item) for item in items]``, on whichever backend joblib is set to.

    ``task`` must pickle, as a `functools.partial` of a module's function does. It runs with one
    BLAS thread. ``on_result`` sees each outcome as it arrives, in order, in the calling thread.
    """
    n_jobs, outcomes = check_jobs(n_jobs), []
    with single_blas_thread(), progress_bar(len(items), description, progress) as bar:
        for outcome in _outcomes(task, items, n_jobs):
            outcomes.append(outcome)
            if on_result is not None:
                on_result(outcome)
            bar.update()
    return outcomes


def _outcomes(
    task: Callable[[Item], Outcome], items: Sequence[Item], n_jobs: int | None
) -> Iterator[Outcome]:
    from joblib import Parallel, delayed, effective_n_jobs
    from joblib.parallel import get_active_backend

    jobs = [delayed(_run)(task, item) for item in items]
    # Memory maps are read-only, which would make numba compile every kernel a second time.
    if get_active_backend()[0].supports_return_generator:
        yield from Parallel(n_jobs, return_as="generator", max_nbytes=None)(jobs)
        return
    size = _BATCH * effective_n_jobs(n_jobs)
    with Parallel(n_jobs, max_nbytes=None) as pool:
        for start in range(0, len(jobs), size):
            yield from pool(jobs[start : start + size])


def _run(task: Callable[[Item], Outcome], item: Item) -> Outcome:
    with single_blas_thread():
        return task(item)
