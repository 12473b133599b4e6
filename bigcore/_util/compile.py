"""Compilation of the numerical kernels, cached on disk where that is possible."""

import gc
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from bigcore._version import __version__

Function = TypeVar("Function", bound=Callable[..., Any])

# No fast math, not even fused multiply-adds. A kernel is optimised once alone and once more inside
# each kernel that calls it, and which copy runs depends on whether the callers were compiled or
# read from the cache. Only strict IEEE arithmetic makes all the copies round alike.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": False,
    "no_cfunc_wrapper": True,
}


def kernel(function: Function) -> Function:
    """Compile ``function`` at its first call. It runs without the GIL."""
    return _compiled(function, _nrt=True)


def in_place(function: Function) -> Function:
    """A `kernel` that neither makes nor returns an array.

    It counts no references, so it compiles sooner and its slices cost nothing.
    """
    return _compiled(function, _nrt=False)


def helper(function: Function) -> Function:
    """An `in_place` kernel for other kernels only, which compiles sooner still.

    Never call it from Python, to which it has no entry: use its ``.py_func``.
    """
    options: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, **_OPTIONS}
    return cast(Function, numba.njit(**options)(function))


def _compiled(function: Function, **options: Any) -> Function:
    # numba names a cache after the function, and unpickles its index before checking its age. An
    # index left by another release may name classes that are gone.
    function.__qualname__ += "_" + __version__.replace(".", "_")
    try:
        return cast(Function, numba.njit(cache=True, **options, **_OPTIONS)(function))
    except RuntimeError:  # numba found nowhere to write its cache
        return cast(Function, numba.njit(**options, **_OPTIONS)(function))


def _ours(compilation: Any) -> bool:
    return str(compilation.data["dispatcher"].py_func.__module__).startswith("bigcore.")


class _Announcer(event.Listener):
    announced = False

    def on_start(self, started: Any) -> None:
        if _ours(started) and not _Announcer.announced:
            _Announcer.announced = True
            print(
                "bigcore: compiling the solver for this machine; later fits reuse it.",
                file=sys.stderr,
                flush=True,
            )

    def on_end(self, ended: Any) -> None:
        """Nothing to add: the fit carries on."""


class _NoCollection(event.Listener):
    """The compiler makes millions of objects, and Python would search them all for cycles often."""

    depth, enabled = 0, True

    def on_start(self, started: Any) -> None:
        if _ours(started):
            if not self.depth:
                self.enabled = gc.isenabled()
                gc.disable()
            self.depth += 1

    def on_end(self, ended: Any) -> None:
        if _ours(ended):
            self.depth -= 1
            if not self.depth and self.enabled:
                gc.enable()


event.register("numba:compile", _NoCollection())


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
