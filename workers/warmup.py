"""Paying once, before any fork, for what every job would otherwise load.

Kernels are left out: a job's process compiles or loads those that it needs, and keeps them for later jobs.
"""

import importlib

from app.engine import execution
from app.store.records import JOB_RESOURCES

# The kinds import these only when they run, so that the API starts quickly.
_LIBRARIES = ("scipy.signal", "scipy.stats", "statsmodels.api", "statsmodels.tsa.vector_ar.vecm")


def warm_up() -> None:
    for library in _LIBRARIES:
        importlib.import_module(library)
    for resource in JOB_RESOURCES:
        for kind in execution.kinds_of(resource).values():
            kind.request.model_rebuild()
            kind.result.model_rebuild()
