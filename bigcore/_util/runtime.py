"""Progress bars and thread limits for long computations."""

import os
import sys
from contextlib import AbstractContextManager
from functools import cache
from threading import Lock
from typing import Any

# Quick fits finish before a bar would be of any use.
_QUIET_SECONDS = 2.0


def is_interactive() -> bool:
    """Whether a person is watching: a terminal or a notebook, and not a log."""
    if "ipykernel" in sys.modules:
        return True
    return sys.stderr is not None and sys.stderr.isatty()


def progress_bar(total: int, description: str, progress: bool | None) -> Any:
    """A tqdm bar. With ``progress=None`` it appears only for a long wait that someone watches."""
    # The text bar needs no widget extension, so it behaves alike in every notebook front end.
    from tqdm.std import tqdm

    shown = is_interactive() if progress is None else progress
    return tqdm(
        total=total,
        desc=description,
        disable=not shown,
        delay=0 if progress else _QUIET_SECONDS,
        leave=False,
    )


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that it is found too)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class _BlasLimit:
    """The limit belongs to the process, so the first to come sets it and the last lifts it."""

    def __init__(self) -> None:
        self._lock, self._holders = Lock(), 0
        self._limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if not self._holders:
                self._limit = _controller().limit(limits=1, user_api="blas")
            self._holders += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                self._limit.restore_original_limits()

    def renew_lock(self) -> None:
        """After a fork, which may have caught another thread holding it."""
        self._lock = Lock()


_BLAS_LIMIT = _BlasLimit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_BLAS_LIMIT.renew_lock)


def single_blas_thread() -> AbstractContextManager[None]:
    """Hold BLAS to one thread, which leaves the cores to our workers and fixes the rounding."""
    return _BLAS_LIMIT
