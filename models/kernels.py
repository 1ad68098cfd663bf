"""Compiled recursions, each with one signature and compiled only when first called."""

import functools
import logging
import pickle
from collections.abc import Callable
from typing import Any, Generic, ParamSpec, TypeVar, cast

from models.interruption import checkpoint, uncharged

P = ParamSpec("P")
R = TypeVar("R")
F = TypeVar("F", bound=Callable[..., Any])


@functools.cache
def _say_uncached() -> None:
    logging.getLogger("curvestress").warning(
        "numba cannot use its cache, so each process compiles anew. Point NUMBA_CACHE_DIR at an empty, writable folder"
    )


def _jit(function: Callable[..., Any], *signature: str) -> Any:
    import numba

    jit = functools.partial(numba.njit, *signature, nogil=True, error_model="numpy")
    try:
        return jit(cache=True)(function)
    except (RuntimeError, OSError, EOFError, pickle.UnpicklingError):  # no writable folder, a full one, a cut file
        compiled = jit()(function)
        _say_uncached()
        return compiled


def subkernel(function: F) -> F:
    """Compile a function that only kernels call. Keep it in their file: numba's cache watches no other."""
    return cast(F, _jit(function))


class Kernel(Generic[P, R]):
    """A function that Python calls, compiled (or loaded from numba's cache) on first use."""

    def __init__(self, function: Callable[P, R], signature: str) -> None:
        self.plain = function
        self._signature = signature
        self._compiled: Callable[P, R] | None = None

    def compile(self) -> Callable[P, R]:
        if self._compiled is None:
            with uncharged():
                self._compiled = _jit(self.plain, self._signature)
        return self._compiled

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        checkpoint()
        return self.compile()(*args, **kwargs)


def kernel(signature: str) -> Callable[[Callable[P, R]], Kernel[P, R]]:
    """Declare a kernel, as in `@kernel("f8(f8[::1], i8)")`. Other argument types raise, and never recompile."""
    return lambda function: Kernel(function, signature)
