"""What a `dns` or `dns_filter` fit keeps for later jobs: parameters and data. Filtering them again is quick."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from app.engine.context import Context, Finished
from app.engine.suspects import inherited
from app.kinds.factors.dynamic.inputs import CalendarName, MacroSeries, macro_values
from models.arrays import Matrix
from models.curves.history import History
from models.errors import InputError, Notice
from models.factors.dynamic.diagnostics import stationarity
from models.factors.dynamic.kalman import States, run_filter
from models.factors.dynamic.model import DynamicModel, Dynamics
from models.factors.misfit import missed_tenors


@dataclass(frozen=True)
class StoredCurve:
    model: DynamicModel
    converged: bool
    history: History
    macro: list[MacroSeries]
    levels: Matrix  # of the macro series, (dates, series)

    def filtered(self, dates: int | None = None) -> States:
        """Over the first so many dates, or all of them."""
        return run_filter(self.model, self.history.rates[:dates], macro_values(self.macro, self.levels[:dates]))

    @cached_property
    def states(self) -> States:
        return self.filtered()

    @cached_property
    def misfit(self) -> list[Notice]:
        return missed_tenors(self.model.tenors, self.states.residuals)

    def cautions(self, *, dynamics: bool = True) -> list[Notice]:
        """What whoever builds on the fit should hear again; of its `dynamics` only if those are used."""
        unfinished = [] if self.converged else [Notice("not_converged", "Its fit did not converge.")]
        return unfinished + (stationarity(self.model.dynamics) if dynamics else []) + self.misfit


@dataclass(frozen=True)
class StoredFit:
    calendar: CalendarName
    macro: list[MacroSeries]
    curves: dict[str, StoredCurve]
    job: Finished

    def curve(self, name: str) -> StoredCurve:
        if name not in self.curves:
            raise InputError(f"The fit has no curve {name!r}. Its curves are: {', '.join(self.curves)}.")
        return self.curves[name]


_MACRO_KEYS = ("dataset", "series", "transform", "align", "lag_days")


def encode(calendar: CalendarName, curves: dict[str, StoredCurve], context: Context) -> dict[str, Any]:
    return {
        "calendar": calendar,
        "simulated": any(notice.code == "simulated_data" for notice in context.notices),
        "macro": [{key: getattr(one, key) for key in _MACRO_KEYS} for one in next(iter(curves.values())).macro],
        "curves": {
            name: {
                "tenors": curve.model.tenors,
                "decay": curve.model.decay,
                "intercept": curve.model.dynamics.intercept,
                "transition": curve.model.dynamics.transition,
                "macro_loadings": curve.model.dynamics.macro_loadings,
                "innovation_covariance": curve.model.dynamics.covariance,
                "error_covariance": curve.model.error_covariance,
                "converged": curve.converged,
                "dates": curve.history.dates,
                "rates": curve.history.rates,
                "macro_levels": curve.levels,
            }
            for name, curve in curves.items()
        },
    }


def load(reference: str, context: Context) -> StoredFit:
    job = context.fit(reference, "dns", "dns_filter")
    state = job.state
    context.warn(*inherited(job))
    if state["simulated"]:
        context.warn(Notice("simulated_data", "The dynamic fit rests on simulated data, not market data."))
    macro, curves = [MacroSeries(**one) for one in state["macro"]], {}
    for name, kept in state["curves"].items():
        dynamics = Dynamics(
            kept["intercept"], kept["transition"], kept["macro_loadings"], kept["innovation_covariance"]
        )
        model = DynamicModel(kept["tenors"], kept["decay"], dynamics, kept["error_covariance"])
        history = History(kept["dates"], kept["tenors"], kept["rates"])
        curves[name] = StoredCurve(model, kept["converged"], history, macro, kept["macro_levels"])
    return StoredFit(state["calendar"], macro, curves, job)
