"""Paying once, before any fork, for what every job would otherwise load.

Kernels are left out: a job's process compiles or loads those that it needs, and keeps them for later jobs.
`python -m workers.warmup` compiles them all into numba's cache, for an image or an installation to ship.
"""

import importlib
import pkgutil
from typing import Any

from app.engine import execution
from app.store.records import JOB_RESOURCES
from models.kernels import Kernel

# The kinds import these only when they run, so that the API starts quickly.
_LIBRARIES = ("scipy.signal", "scipy.stats", "statsmodels.api", "statsmodels.tsa.vector_ar.vecm")


def warm_up() -> None:
    for library in _LIBRARIES:
        importlib.import_module(library)
    for resource in JOB_RESOURCES:
        for kind in execution.kinds_of(resource).values():
            kind.request.model_rebuild()
            kind.result.model_rebuild()


def kernels() -> set[Kernel[..., Any]]:
    """All that are declared, in whatever module."""
    modules = (
        importlib.import_module(found.name)
        for package in ("models", "app")
        for found in pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}.")
    )
    return {value for module in modules for value in vars(module).values() if isinstance(value, Kernel)}


if __name__ == "__main__":
    for kernel in kernels():
        kernel.compile()
