"""Paying once, before any fork, for what a run would otherwise load.

Kernels, and what only fits and analyses use, are left out: a job's process loads those that it needs, and keeps them.
`python -m workers.warmup` compiles every kernel into numba's cache, for an image or an installation to ship.
"""

import importlib
import pkgutil
from typing import Any

from app.engine.runs.jobs import RUN, SCENARIO_SET
from models.kernels import Kernel

# The kinds import these only when they run, so that the API starts quickly.
_LIBRARIES = ("scipy.signal", "scipy.stats")


def warm_up() -> None:
    for library in _LIBRARIES:
        importlib.import_module(library)
    for kind in (RUN, SCENARIO_SET):
        kind.request.model_rebuild()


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
