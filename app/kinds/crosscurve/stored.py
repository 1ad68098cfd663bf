"""A stored `cross_curve` fit, made ready for a later job."""

from dataclasses import replace

from app.engine.context import Context, Finished
from app.kinds.crosscurve.state import from_state
from app.store.cache import cached
from models.crosscurve.joint import JointChanges
from models.crosscurve.model import CrossCurve
from models.errors import LimitError, Notice

SYNCHRONOUS_WORK = 2_000_000  # dates × factors × covariates that /v1/stress may estimate from: a few seconds


def inherit_warnings(job: Finished, context: Context) -> None:
    """Repeat those that hold for whatever is built on the job."""
    lasting = ("baseline_misfit", "not_converged", "simulated_data")
    context.warn(*(Notice(one["code"], one["message"]) for one in job.outcome["warnings"] if one["code"] in lasting))


def stored_fit(reference: str, context: Context) -> tuple[Finished, CrossCurve]:
    fit = context.fit(reference, "cross_curve")
    inherit_warnings(fit, context)
    return fit, from_state(fit.state)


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
