import joblib
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from bigcore._util.parallel import parallel_map, thread_count
from bigcore._util.runtime import single_blas_thread

QUIET = {"progress": False, "description": ""}


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.mark.parametrize("backend", ["sequential", "threading", "loky", "multiprocessing"])
def test_outcomes_come_in_order_on_every_backend(backend):
    seen = []
    with joblib.parallel_config(backend=backend):
        found = parallel_map(abs, range(-40, 0), n_jobs=2, on_result=seen.append, **QUIET)
    assert found == seen == list(range(40, 0, -1))


def test_overlapping_limits_hold_to_the_last_and_then_lift():
    with single_blas_thread():  # loads every BLAS
        pass
    with threadpool_limits(2, user_api="blas"):
        before = blas_threads()
        # The order of two fits on two threads, of which the first to start is the first to end.
        first, second = single_blas_thread(), single_blas_thread()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        during = blas_threads()
        second.__exit__(None, None, None)
        assert during <= {1}
        assert blas_threads() == before


@pytest.mark.parametrize("n_jobs", [0, 1.5, True, "2"])
def test_bad_job_counts_are_errors(n_jobs):
    with pytest.raises(ValueError, match="n_jobs must be"):
        thread_count(n_jobs)
    with pytest.raises(ValueError, match="n_jobs must be"):
        parallel_map(abs, [], n_jobs=n_jobs, **QUIET)


def test_threads_never_outnumber_the_cores():
    assert thread_count(None) == thread_count(-10_000) == 1
    assert thread_count(-1) == thread_count(10_000) == joblib.cpu_count()
