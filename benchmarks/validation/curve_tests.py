"""How often the tests of the factor and cross-curve kinds reject a true null at 5%, on data as awkward as the real.

Run `python -m benchmarks.validation.curve_tests`. It prints its table in docs/validation.md.
"""

import argparse
from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter
from scipy.special import ndtri

from models.arrays import BP, Matrix
from models.crosscurve import covariance, inference, model, twosample
from models.crosscurve.cointegration import JohansenOptions, bootstrap_rank, fit_pair
from models.crosscurve.disturbances import Disturbance
from models.crosscurve.model import CrossCurve, Shock
from models.crosscurve.resampling import resample
from models.crosscurve.spillover import Outputs, Spillover, spillover
from models.crosscurve.system import Options
from models.curves.history import History
from models.factors.dynamic import estimate
from models.factors.dynamic.diagnostics import doubtful_p_values
from models.factors.dynamic.model import Specification
from tests.models.crosscurve.truth import DECAY, LOADINGS, TENORS, business_days, market_of

DAYS = 750
NORMAL_POINT = 1.96

Verdicts = dict[str, tuple[float, object]]  # by test: whether it rejects, and whether the answer warns of that


def persistent(random: Generator, coefficient: float, *shape: int) -> Matrix:
    """AR(1) series of unit variance, along the first axis."""
    shocks = random.normal(size=shape)
    shocks[1:] *= np.sqrt(1 - coefficient**2)
    return lfilter([1], [1, -coefficient], shocks, axis=0)


def stormy(random: Generator, days: int, columns: int) -> Matrix:
    """Unrelated Student-t changes, with one volatility that halves and doubles over months."""
    return np.exp(0.5 * persistent(random, 0.99, days, 1)) * random.standard_t(5, (days, columns))


def curve(random: Generator, days: int = DAYS) -> History:
    """Nearly wandering factors, and residuals with an autocorrelation of 0.95."""
    factors = np.array([0.04, -0.02, 0]) + lfilter([1], [1, -0.997], 4 * BP * stormy(random, days, 3), axis=0)
    return History(business_days(days), TENORS, factors @ LOADINGS.T + 2 * BP * persistent(random, 0.95, days, 7))


def cointegration(random: Generator) -> Verdicts:
    levels, found = stormy(random, DAYS, 6).cumsum(axis=0), {}
    for test in ("trace", "eigenvalue"):
        options = JohansenOptions(test, 0.05)
        rank = fit_pair(levels.reshape(DAYS, 2, 3), 0, 1, options).rank
        confirmed = bootstrap_rank(levels, rank, options)
        found[f"Johansen's `{test}` test"] = rank > 0, confirmed < rank
    return found | {"Its `bootstrap_rank`": (confirmed > 0, False)}


def covariance_regression(random: Generator) -> Verdicts:
    responses, series = stormy(random, DAYS, 2), persistent(random, 0.99, DAYS, 1)
    covariates = covariance.with_intercept(series)
    test = inference.constancy_test(responses, covariates, series[:, :0], rotations=19)
    found = {
        "Constant covariance: `p_value`": (test.p_value <= 0.05, False),
        "Constant covariance: `chi_square_p_value`": (test.chi_square_p_value <= 0.05, test.doubts()),
    }
    for name, values in (("changes", responses), ("persistent levels", lfilter([1], [1, -0.95], responses, axis=0))):
        fitted = covariance.fit(values, covariates[:, :0], covariates).model
        errors, doubts = inference.checked_errors(fitted, values, covariates[:, :0], covariates)
        rejected = np.mean(np.abs(fitted.mean[:, 1]) > NORMAL_POINT * errors.mean[:, 1])
        found[f"A mean coefficient of {name}, by its `robust` error"] = rejected, doubts
    return found


def dynamics(random: Generator) -> Verdicts:
    history, found = curve(random), {}
    macro = np.column_stack([persistent(random, 0.99, DAYS), random.standard_t(5, DAYS)])
    fit = estimate.fit(history, Specification(decay=DECAY), macro, search=False)
    if fit.standard_errors is None:
        return found
    law, errors = fit.model.dynamics, fit.standard_errors.dynamics
    loadings = np.abs(law.macro_loadings) > NORMAL_POINT * errors.macro_loadings
    across = (np.abs(law.transition) > NORMAL_POINT * errors.transition)[0, ~np.eye(3, dtype=bool)]
    doubts = doubtful_p_values(law, fit.states.innovations)
    return {
        "`dns`: one factor on another's lag": (across.mean(), doubts),
        "`dns`: a factor on a persistent macro series": (loadings[:, 0].mean(), doubts),
        "`dns`: a factor on a macro series' changes": (loadings[:, 1].mean(), doubts),
    }


def _plain_fit(random: Generator, days: int) -> CrossCurve:
    options = Options(decay=DECAY, horizon=1, covariate_terms="never", shrinkage=0)
    return model.fit({name: curve(random, days) for name in "AB"}, "A", options)


def comparison(random: Generator) -> Verdicts:
    """A shock of nothing against the baseline."""
    fit, nothing = _plain_fit(random, 80), Shock((Disturbance("yield", "A", 0.0, 10.0),), propagate=False)
    first, second = (resample(fit, shock, 0, 70, 20, random)[0][:, 0] for shock in (None, nothing))
    tests = twosample.univariate(first[:, 4], second[:, 4]) | twosample.multivariate(first, second, 39, random)
    found = {f"`shock_comparison`: `{name}`": (one.p_value <= 0.05, False) for name, one in tests.items()}
    limit = twosample.cai_liu_xia(first, second, 0, random)
    return found | {"`shock_comparison`: `cai_liu_xia` by its limit law": (limit.p_value <= 0.05, False)}


def plausibility(random: Generator) -> Verdicts:
    """The history's own moves, as shocks. The Gaussian law is about right at 5%, so this is further out."""
    fit = _plain_fit(random, DAYS)
    market, moves = market_of(fit.last.histories()), np.abs(np.diff(fit.last.rates[:, 0, 4]))

    def judged(move: float) -> Spillover:
        return spillover(fit, market, Shock((Disturbance("yield", "A", move, 10.0),)), 1, Outputs())

    per_unit = judged(BP).plausibility.distance / BP
    rare = moves[moves * per_unit > -ndtri(0.001 / 2)]
    flagged = rare.size and any(one.code == "p_value_unreliable" for one in judged(np.median(rare)).notices)
    return {
        "`spillover`'s plausibility": (np.mean(moves * per_unit > NORMAL_POINT), False),
        "The same at 0.1%": (rare.size / moves.size, flagged),
    }


def sizes(study: Callable[[Generator], Verdicts], repeats: int) -> dict[str, tuple[float, float]]:
    """Each test's share of rejections, and that of rejections in an answer with no warning about them."""
    found = [one for seed in range(repeats) if (one := study(np.random.default_rng(seed)))]
    return {
        name: tuple(np.mean([(one[name][0], one[name][0] * (not one[name][1])) for one in found], axis=0).tolist())
        for name in found[0]
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=100)
    repeats = parser.parse_args().repeats
    for study in (cointegration, covariance_regression, dynamics, comparison, plausibility):
        for name, (share, silent) in sizes(study, repeats).items():
            print(f"| {name} | {share:.1%} | {silent:.1%} |", flush=True)
