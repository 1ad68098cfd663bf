"""A stored `cross_curve` fit, made ready for a later job."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import orjson

from app.engine.context import Context, Finished
from app.engine.suspects import inherited
from app.kinds.crosscurve.state import from_state
from app.store.cache import cached
from models.crosscurve.conditional import NoCovariateTerm
from models.crosscurve.joint import JointChanges
from models.crosscurve.model import CrossCurve
from models.errors import InputError, LimitError

SYNCHRONOUS_WORK = 2_000_000  # dates × factors × covariates that /v1/stress may estimate from: a few seconds


def inherit_warnings(job: Finished, context: Context) -> None:
    """Repeat those that hold for whatever is built on the job."""
    context.warn(*inherited(job, "baseline_misfit", "not_converged", "simulated_data", "tenor_misfit"))


def stored_fit(reference: str, context: Context) -> tuple[Finished, CrossCurve]:
    fit = context.fit(reference, "cross_curve")
    inherit_warnings(fit, context)
    model = from_state(fit.state)
    context.warn(*model.missed_tenors())  # release 1.0.0 stored no such warning
    return fit, model


@contextmanager
def offering_terms(fit: Finished) -> Iterator[None]:
    """Complete the refusal of a covariate shock with the fit that can take it."""
    try:
        yield
    except NoCovariateTerm as error:
        name = f"{(fit.record.name or 'cross-curve')[:80]}-with-terms"
        request = orjson.dumps(orjson.loads(fit.request_json) | {"name": name, "covariate_terms": "always"}).decode()
        message = f'{error} POST this to /v1/fits, and send the same request with "fit": "{name}": {request}'
        raise InputError(message, pointer=error.pointer) from error


def over_horizon(fit: Finished, model: CrossCurve, horizon: int, context: Context) -> CrossCurve:
    """The conditional model over any horizon. One that is not the fit's own is estimated once in each process."""
    if model.joint is not None and model.joint.horizon == horizon:
        return model
    if context.synchronous and model.last.factors.size * max(len(model.last.labels), 1) > SYNCHRONOUS_WORK:
        raise LimitError(
            "This shock estimates the fit's covariances again, which takes too long for /v1/stress. POST the same "
            "request to /v1/runs, or use a conditional fit whose own horizon is the shock's."
        )
    if model.joint is None:
        return model

    def estimate() -> tuple[JointChanges, int]:
        joint = model.over(horizon)
        return joint, 2 * joint.regression.baseline.nbytes

    return replace(model, joint=cached(fit.record.id, f"horizon {horizon}", estimate))
