"""Compilation of the numerical kernels, cached on disk where that is possible."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise, but infinities keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "no_cfunc_wrapper": True,
}


def kernel(function: Function) -> Function:
    """Compile ``function`` at its first call. It runs without the GIL."""
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # numba found nowhere to write its cache
        return cast(Function, numba.njit(**_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """A helper that is copied into each kernel that calls it, where its constants fold."""
    # LLVM's own inlining comes too late: by then it has marked the loops as not to be unrolled.
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


class _Announcer(event.Listener):
    announced = False

    def on_start(self, started: Any) -> None:
        ours = started.data["dispatcher"].py_func.__module__.startswith("bigcore.")
        if ours and not _Announcer.announced:
            _Announcer.announced = True
            print(
                "bigcore: compiling the solver for this machine; later fits reuse it.",
                file=sys.stderr,
                flush=True,
            )

    def on_end(self, ended: Any) -> None:
        """Nothing to add: the fit carries on."""


@contextmanager
def announce_compilation(progress: bool | None) -> Iterator[None]:
    """Say why the first fit is slow, unless the caller asked for silence."""
    if progress is False:
        yield
        return
    with event.install_listener("numba:compile", _Announcer()):
        yield


@contextmanager
def plain_interrupts() -> Iterator[None]:
    """Ctrl-C while a kernel returns an array comes out of numba as a SystemError. Undo that."""
    try:
        yield
    except SystemError as error:
        cause: BaseException | None = error
        while cause is not None and not isinstance(cause, KeyboardInterrupt):
            cause = cause.__cause__ or cause.__context__
        if cause is None:
            raise
        raise KeyboardInterrupt from None
