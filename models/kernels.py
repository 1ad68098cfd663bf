"""Compiled recursions, each with one signature and compiled only when first called."""

from collections.abc import Callable
from typing import Any, Generic, ParamSpec, TypeVar, cast

P = ParamSpec("P")
R = TypeVar("R")
F = TypeVar("F", bound=Callable[..., Any])


def subkernel(function: F) -> F:
    """Compile a function that only kernels call. Keep it in their file: numba's cache watches no other."""
    import numba

    return cast(F, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


class Kernel(Generic[P, R]):
    """A function that Python calls, compiled (or loaded from numba's cache) on first use."""

    def __init__(self, function: Callable[P, R], signature: str) -> None:
        self.plain = function
        self._signature = signature
        self._compiled: Callable[P, R] | None = None

    def compile(self) -> Callable[P, R]:
        if self._compiled is None:
            import numba

            self._compiled = numba.njit(self._signature, cache=True, nogil=True, error_model="numpy")(self.plain)
        return self._compiled

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        return self.compile()(*args, **kwargs)


def kernel(signature: str) -> Callable[[Callable[P, R]], Kernel[P, R]]:
    """Declare a kernel, as in `@kernel("f8(f8[::1], i8)")`. Other argument types raise, and never recompile."""
    return lambda function: Kernel(function, signature)
