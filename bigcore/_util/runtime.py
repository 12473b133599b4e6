"""Progress bars and thread limits for long computations."""

import sys
from contextlib import AbstractContextManager
from functools import cache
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


def single_blas_thread() -> AbstractContextManager[Any]:
    """Hold BLAS to one thread, which leaves the cores to our workers and fixes the rounding."""
    return _controller().limit(limits=1, user_api="blas")
