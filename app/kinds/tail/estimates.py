"""One level of a tail fit: its coefficients, their standard errors, and its in-sample record."""

from dataclasses import replace
from statistics import NormalDist

import numpy as np
from pydantic import Field

from app.engine.context import Context
from app.engine.fields import Result
from app.engine.statistics import Coefficient, TestResult
from app.kinds.tail.views import test_result
from models.arrays import Matrix, Vector
from models.errors import Notice
from models.tail import backtests, inference
from models.tail.adaptive import AdaptiveVar
from models.tail.care import Expectile
from models.tail.caviar import Recursion
from models.tail.forecasting import Fitted
from models.tail.risk import Risk, exceptions, tail_count, tick_losses
from models.tail.two_step import TwoStepVar
from models.tail.volatility import ScaledTail, TrailingSample

_ENOUGH_EXCEPTIONS = 100  # for the Wald tests to hold their size
_SOUND = ("kupiec", "conditional_coverage")  # in sample they reject too seldom


class TailCoefficient(Coefficient):
    """For `caviar`, `standard_error` is from nearest neighbours; for the others it is the robust sandwich."""

    kernel_standard_error: float | None = Field(default=None, description="For `caviar`: from a Gaussian kernel.")
    kernel_p_value: float | None = None


class ExtremeValueLaw(Result):
    """Of the worst loss in a block of days, in volatilities."""

    location: float
    scale: float
    shape: float = Field(description="Positive for a heavy tail.")


class TailLevel(Result):
    level: float
    loss: float = Field(description="Summed tick loss over the fitted days.")
    forecast: float = Field(description="The VaR for the day after `end`.")
    es_forecast: float | None = Field(description="Its ES. CAViaR and `quantile_garch` have none.")
    exceptions: int
    expected_exceptions: float
    coefficients: dict[str, TailCoefficient] = Field(description="Of the VaR, or for `volatility` of its recursion.")
    tests: dict[str, TestResult] = Field(
        description="In sample: `kupiec`, `independence`, `conditional_coverage`; and where they apply the Wald tests "
        "`covariates` (all zero) and `symmetry` (gains and losses alike), for `caviar` also with the suffix `_kernel`."
    )
    sharpness: float | None = Field(default=None, description="For `adaptive`: G, per unit of the returns.")
    expectile_level: float | None = Field(default=None, description="For `care`: the tail weight that gives `level`.")
    es_to_var: float | None = Field(default=None, description="For `care`, before any mean is put back.")
    var_multiple: float | None = Field(default=None, description="For `volatility`: the VaR, in volatilities.")
    es_multiple: float | None = None


def describe_level(
    model: Fitted,
    level: float,
    returns: Vector,
    risk: Risk,
    inputs: tuple[Vector, Matrix],
    covariates: tuple[str, ...],
    neighbours: int | None,
    context: Context,
) -> TailLevel:
    """`returns` and `risk` are as the user sees them, and `inputs` as the model does."""
    hits = exceptions(returns, risk.var[:-1])
    tests = {
        "kupiec": backtests.kupiec(hits, level),
        "independence": backtests.independence(hits),
        "conditional_coverage": backtests.conditional_coverage(hits, level),
    }
    coefficients = {}
    if not isinstance(model, TrailingSample):
        dynamics = model.recursion if isinstance(model, Expectile | ScaledTail) else model
        named = dict(dynamics.parameters(covariates))
        estimates = np.array(list(named.values()))
        covariances = _covariances(model, dynamics, level, *inputs, neighbours)
        if any(covariance is None for covariance in covariances):
            message = f"At level {level:g} the data do not determine some standard errors, which are left null."
            context.warn(Notice("no_standard_errors", message))
        for place, (name, estimate) in enumerate(named.items()):
            errors = [None if each is None else float(each[place, place]) ** 0.5 for each in covariances]
            main, kernel = [*errors, None, None][:2]
            coefficients[name] = TailCoefficient(
                estimate=estimate,
                standard_error=main,
                p_value=_two_sided(estimate, main),
                kernel_standard_error=kernel,
                kernel_p_value=_two_sided(estimate, kernel),
            )
        unit = np.eye(len(named))
        for suffix, covariance in zip(("", "_kernel"), covariances, strict=False):
            if covariates:
                tests[f"covariates{suffix}"] = inference.wald(estimates, covariance, unit[-len(covariates) :])
            if "gain" in named:
                tests[f"symmetry{suffix}"] = inference.wald(estimates, covariance, unit[[2]] - unit[[3]])
    note = "In sample, and most fits aim at this very share of exceptions. Only a `backtest` tests it."
    tests["kupiec"] = replace(tests["kupiec"], note=note)
    chances = {name: verdict.p_value for name, verdict in tests.items()}
    chances |= {name: coefficients[name].p_value for name in covariates if name in coefficients}
    context.warn(*_doubts(chances, len(returns), level, from_tail=not isinstance(model, ScaledTail)))
    return TailLevel(
        level=level,
        loss=tick_losses(returns, risk.var[:-1], level).sum(),
        forecast=risk.var[-1],
        es_forecast=None if risk.es is None else risk.es[-1],
        exceptions=int(hits.sum()),
        expected_exceptions=tail_count(len(returns), level),
        coefficients=coefficients,
        tests={name: test_result(verdict) for name, verdict in tests.items()},
        sharpness=model.sharpness if isinstance(model, AdaptiveVar) else None,
        expectile_level=model.expectile_level if isinstance(model, Expectile) else None,
        es_to_var=model.es_to_var if isinstance(model, Expectile) else None,
        var_multiple=model.var_multiple if isinstance(model, ScaledTail) else None,
        es_multiple=model.es_multiple if isinstance(model, ScaledTail) else None,
    )


def _doubts(p_values: dict[str, float | None], days: int, level: float, *, from_tail: bool) -> list[Notice]:
    """Names the rejections at 5% that come from a limit law which the tail holds too few days for."""
    expected = tail_count(days, level)
    doubted = [
        name
        for name, chance in p_values.items()
        if chance is not None and chance <= 0.05 and name not in _SOUND and (from_tail or name == "independence")
    ]
    if expected >= _ENOUGH_EXCEPTIONS or not doubted:
        return []
    message = (
        f"At level {level:g} the tail holds {expected:g} days. With under {_ENOUGH_EXCEPTIONS}, these tests reject a "
        f"true null too often, so doubt the p-values of {', '.join(doubted)}. Use more days or a lower level, or "
        "compare the models in a `backtest`."
    )
    return [Notice("p_value_unreliable", message)]


def _covariances(
    model: Fitted,
    dynamics: Recursion | AdaptiveVar | TwoStepVar,
    level: float,
    returns: Vector,
    covariates: Matrix,
    neighbours: int | None,
) -> list[Matrix | None]:
    """The main covariance and, for CAViaR, the kernel one. Coefficients that were given have neither."""
    if isinstance(dynamics, TwoStepVar):  # the sandwich would leave out the first step's error
        return []
    gradient, path = dynamics.gradient(returns, covariates), dynamics.risk(returns, covariates).var[:-1]
    if isinstance(model, ScaledTail):
        return [inference.volatility_covariance(gradient, returns, path)] if model.estimated else []
    residuals = returns + path
    if isinstance(model, Expectile):
        return [inference.expectile_covariance(gradient, residuals, model.expectile_level)]
    densities = inference.knn_density(residuals, neighbours), inference.kernel_density(residuals)
    return [inference.quantile_covariance(gradient, density, level) for density in densities]


def _two_sided(estimate: float, error: float | None) -> float | None:
    return None if error is None else 2 * NormalDist().cdf(-abs(estimate) / error)
