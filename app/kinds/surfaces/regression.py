"""What the `surface` and `linked_series` fits share: the rate factors they follow, and the evidence they report."""

from pydantic import Field

from app.engine.context import Context
from app.engine.fields import DatasetRef, FitRequest, Labels, Result, Sampled
from app.engine.statistics import TestResult
from models.arrays import PERCENT, Dates
from models.factors.loadings import ModelName
from models.surfaces import drivers
from models.surfaces.estimate import LinkFit
from models.surfaces.link import check_observations

RATES_TEXT = "The dataset of curves whose factors it is regressed on, date by date."


class LinkRequest(FitRequest):
    curves: Labels | None = Field(default=None, description="The curves of `rates_dataset` to follow. Default: all.")
    model: ModelName | None = Field(
        default=None, description="Their factor model. Default: the richest that the tenors support."
    )

    def rate_factors(self, rates: DatasetRef, dates: Dates, context: Context) -> drivers.Drivers:
        histories = context.quotes(Sampled(dataset=rates), self.curves)
        found = drivers.measure(list(histories.values()), dates, self.model)
        check_observations(found.factors)
        context.warn(*found.notices)
        return found


class ResidualTest(TestResult):
    """Engle and Granger's test. Its null is a unit root in the residuals: a spurious link."""

    critical_value: float | None = Field(default=None, description="At 5%; a statistic below it rejects the null.")
    stationary: bool | None = None


class FactorRegression(Result):
    """In percent: the intercept, plus each slope times its rate factor."""

    intercept_pct: float
    slopes: dict[str, dict[str, float]] = Field(description="By curve, and then by factor.")
    r2: float | None = Field(description="Null if what is explained never varies.")
    adjusted_r2: float | None
    stationarity: ResidualTest


class HeldOutError(Result):
    """The link, refitted without the last quarter of the dates, predicts that quarter's changes from the curves'."""

    horizon: int = Field(description="Observations.")
    error_ratio: float = Field(description="Its RMSE over that of assuming no change. Below one, it helps.")


def regression_of(fit: LinkFit, response: int, found: drivers.Drivers) -> FactorRegression:
    evidence, slopes = fit.evidence[response], iter(fit.link.slopes[:, response].tolist())
    if (test := evidence.stationarity) is None:
        tested = ResidualTest(statistic=None, p_value=None, note="The link is exact, or is not fitted on levels.")
    else:
        tested = ResidualTest(
            statistic=test.statistic,
            p_value=test.p_value,
            critical_value=test.critical_value,
            stationary=test.stationary,
            note="P-values are tabulated for up to five rate factors." if test.p_value is None else None,
        )
    return FactorRegression(
        intercept_pct=fit.link.intercept[response] / PERCENT,
        slopes={one.curve: {factor: next(slopes) for factor in one.model.factors} for one in found.drivers},
        r2=evidence.r_squared,
        adjusted_r2=evidence.adjusted_r_squared,
        stationarity=tested,
    )


def held_out_of(fit: LinkFit) -> list[HeldOutError]:
    return [HeldOutError(horizon=lag, error_ratio=ratio) for lag, ratio in fit.held_out.items()]


def models_of(found: drivers.Drivers) -> dict[str, ModelName]:
    return {one.curve: one.model.name for one in found.drivers}
