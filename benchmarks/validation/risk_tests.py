"""How often the tests of the credit, tail and surface kinds reject a true null at 5%, on persistent fat-tailed data.

Run `python -m benchmarks.validation.risk_tests`. For each test it prints the share of rejections, and the share that
came with no warning. `real` needs the real data.
"""

import argparse
from functools import cache, partial
from types import SimpleNamespace

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter
from scipy.stats import t as student

from app.kinds.tail.estimates import describe_level
from benchmarks.validation.curve_tests import NORMAL_POINT, Verdicts, persistent, sizes, stormy
from models.arrays import Matrix, Vector
from models.credit import commonality, cross_section, pan_singleton
from models.credit.determinants import Event, Variable, regress, thin_evidence
from models.credit.noise import measure
from models.credit.quotes import Discounts
from models.curves.history import History
from models.surfaces.estimate import link_series
from models.tail import backtests, forecasting
from models.tail.care import Care
from models.tail.caviar import Caviar
from models.tail.spillover import TwoStage
from models.tail.volatility import Volatility
from tests import realdata
from tests.models.credit import simulated
from tests.models.crosscurve.truth import business_days

TAIL = student(5, scale=0.6**0.5)  # of unit variance
IN_SAMPLE = ("kupiec", "independence", "conditional_coverage")


def drifting(random: Generator, coefficient: float, days: int, columns: int) -> Matrix:
    """AR(1) series of `stormy` changes."""
    return lfilter([1], [1, -coefficient], stormy(random, days + 300, columns), axis=0)[300:]


def noise(random: Generator, days: int, columns: int) -> Matrix:
    """Like real log CDS noise: a slow part, a quicker one, and errors of a day."""
    slow = 0.1 * drifting(random, 0.995, days, columns) + 0.2 * drifting(random, 0.93, days, columns)
    return slow + 0.12 * stormy(random, days, columns)


def garch(random: Generator, days: int) -> tuple[Vector, Vector]:
    """Student-t returns and their volatility, which is symmetric in gains and losses and has a persistence of 0.98."""
    draws, volatility = random.standard_t(5, days) * 0.6**0.5, [1.0]
    for size in np.abs(draws[:-1]).tolist():
        volatility.append(0.02 + (0.9 + 0.11 * size) * volatility[-1])
    return volatility * draws, np.array(volatility)


def rejects(p_value: float | None) -> bool:
    return p_value is not None and p_value <= 0.05


def determinants(random: Generator) -> Verdicts:
    found = {}
    for label, days, names in (("one name", 3000, 1), ("16 names", 358, 16)):
        response = noise(random, days, names) + noise(random, days, 1) + random.normal(size=names)
        response[: days // 3, 1:4] = response[random.random(response.shape) < 0.05] = np.nan
        own = Variable("own", drifting(random, 0.97, days, names) + 3 * random.normal(size=names))
        variables = [Variable("shared", drifting(random, 0.99, days, 1).repeat(names, axis=1)), own]
        for inference in ("frequency", "published"):
            fit = regress(response, variables, "levels", "fixed_effects", inference)
            warned = inference == "published" or thin_evidence([fit])
            found[f"`noise_determinants`, {label}, `{inference}`"] = rejects(fit.p_values[0]), warned
    others = [
        regress(response, variables, specification, estimator).p_values
        for specification in ("levels", "differences")
        for estimator in ("two_way_cluster", "instrumented", "predictive", "random_effects")
    ]
    events = [Event("event", (np.arange(days) % 120 >= 115).astype(float), (1,))]
    crossed = regress(response, variables, "levels", "two_way_cluster", events=events).p_values[2:]
    hausman = regress(response, variables, "levels", "random_effects").hausman
    # The component and its supposed driver have the same spells of volatility.
    levels = lfilter([1], [1, -0.95], stormy(random, days, 2), axis=0)
    return found | {
        "Its other estimators, in levels and differences": (np.mean(np.array(others) <= 0.05), False),
        "Its event terms": (np.mean(crossed <= 0.05), False),
        "Its Hausman test": (rejects(hausman.p_value), False),
        **{
            f"Its components' drivers, `{inference}`": (
                rejects(commonality.project(levels[:, 0], levels[:, 1:], inference).p_values[1]),
                inference == "published",
            )
            for inference in ("frequency", "published")
        },
    }


@cache
def _real_noise() -> Matrix:
    """Log noise of the daily Nelson-Siegel fits to a real CDS curve."""
    read = realdata.history("tidy/cds_curve_daily.csv")
    quotes = History(read.dates, read.tenors, read.rates / 100)  # the file is in basis points
    fit = cross_section.fit(quotes, Discounts.flat(0.02, quotes.dates.size, quotes.tenors[-1]), 0.4)
    return np.log(measure(quotes.rates, fit.spreads).values)[:, None]


def real(random: Generator) -> Verdicts:
    """Unrelated series against real noise, then the power: a series that is given a part in that noise."""
    response, found = _real_noise(), {}
    for coefficient in (0.9, 0.99, 0.999, 1):
        series = drifting(random, coefficient, len(response), 1)
        related = response + series * response.std() / series.std() / 2
        for label, values, inference in (
            ("`frequency`", response, "frequency"),
            ("`published`", response, "published"),
            ("`frequency`, explaining a fifth of the variance", related, "frequency"),
        ):
            fit = regress(values, [Variable("x", series)], "levels", "fixed_effects", inference)
            warned = inference == "published" or thin_evidence([fit])
            found[f"Real noise on an AR({coefficient:g}), {label}"] = rejects(fit.p_values[0]), warned
    return found


def intensities(random: Generator) -> Verdicts:
    truth, found = simulated.TABLE["Brazil"], {}
    quotes, discounts, states = simulated.simulate(truth, 200, random.integers(2**32))
    exact = truth.pricing.spreads(states, quotes.tenors, discounts)
    errors = 2e-4 * 0.3 * drifting(random, 0.9, 200, 10) * (quotes.tenors != 5)
    lasting = History(quotes.dates, quotes.tenors, exact + errors)
    for case, history, lags in (
        ("independent errors", quotes, None),
        ("persistent errors", lasting, None),
        ("persistent errors and 50 `lags`", lasting, 50),
    ):
        fit = pan_singleton.fit(history, discounts, truth.pricing.recovery, lags=lags)
        gaps = dict(zip(fit.names, np.abs(fit.parameters.vector() - truth.vector()), strict=True))
        warned = [one for one in fit.notices if one.code == "persistent_errors"]
        for label, names in (("pricing", fit.names[:3]), ("historical", fit.names[4:6])):
            missed = np.mean([gaps[name] > NORMAL_POINT * fit.standard_errors.get(name, np.inf) for name in names])
            found[f"Pan-Singleton's {label} parameters, {case}"] = missed, warned
    return found


def tail_fits(random: Generator, days: int, level: float) -> Verdicts:
    returns, covariate, found = garch(random, days)[0], persistent(random, 0.99, days, 1), {}
    models = {"caviar": Caviar("asymmetric"), "care": Care("asymmetric"), "volatility": Volatility("linear_garch")}
    for kind, estimator in models.items():
        fitted, _ = forecasting.fit(forecasting.Method(estimator), returns, covariate, (level,))
        risk, warned = fitted.risks(returns, covariate)[0], []
        context = SimpleNamespace(warn=lambda *notices, into=warned: into.extend(notices))
        tests = describe_level(
            fitted.models[0], level, returns, risk, (returns, covariate), ("x",), None, context
        ).tests
        for name in ("covariates", "symmetry", *(IN_SAMPLE if kind == "caviar" else ())):
            if both := [rejects(test.p_value) for key, test in tests.items() if key.startswith(name)]:
                found[f"`{kind}`: `{name}`, {days:,} days at {level:.0%}"] = np.mean(both), warned
    return found


def backtest(random: Generator) -> Verdicts:
    (returns, volatility), level = garch(random, 1000), 0.975
    quantile = TAIL.ppf(level)
    var, es = quantile * volatility, TAIL.expect(lb=quantile, conditional=True) * volatility
    found = {}
    for name, test in backtests.var_tests(returns, var, level, 19, random.integers(2**32)).items():
        found[f"`backtest`: `{name}`"] = rejects(test.p_value), not rejects(test.simulated_p_value)
        found[f"`backtest`: `{name}`, simulated"] = rejects(test.simulated_p_value), False
    rivals = list(var * np.exp(0.15 * persistent(random, 0.98, 1000, 4).T))
    ranks = backtests.ranking(returns, rivals, level)
    adjusted = any(rejects(rank.adjusted_p_value) for rank in ranks)
    return found | {
        "`backtest`: `es`": (rejects(backtests.shortfall_test(returns, var, es, level).p_value), False),
        "Any of four equal models ranked worse": (any(rejects(rank.p_value) for rank in ranks), not adjusted),
        "The same by `adjusted_p_value`": (adjusted, False),
    }


def spillovers(random: Generator) -> Verdicts:
    shortfalls = np.column_stack([garch(random, 1000)[1] for _ in range(2)])
    draws = TwoStage(shortfalls, shortfalls[:, :0]).resample((0.85, 0.5, 0.15), "block", 39, 0)[:, :, [0, 1], [2, 1]]
    return {"`tail_spillover`, by its `block` interval": (np.mean(draws.min(axis=0) * draws.max(axis=0) > 0), False)}


def links(random: Generator) -> Verdicts:
    walks, found = stormy(random, 750, 4).cumsum(axis=0), {}
    for label, values in (("", walks[:, 0]), (" of noisy quotes", walks[:, 0] + 2 * stormy(random, 750, 1)[:, 0])):
        fit, notices = link_series("series", business_days(750), walks[:, 1:], values, "levels", None)
        warned = [one for one in notices if one.code == "p_value_unreliable"]
        found[f"A link's `stationarity`{label}"] = bool(fit.evidence[0].stationarity.stationary), warned
    return found


STUDIES = {
    "determinants": [determinants],
    "real": [real],
    "intensities": [intensities],
    "fits": [partial(tail_fits, days=days, level=level) for days, level in ((1000, 0.99), (1000, 0.95), (2500, 0.95))],
    "backtest": [backtest],
    "spillovers": [spillovers],
    "links": [links],
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=200)
    parser.add_argument("--only", nargs="+", choices=STUDIES, default=list(STUDIES))
    arguments = parser.parse_args()
    for study in (one for name in arguments.only for one in STUDIES[name]):
        repeats = arguments.repeats // 5 if study is intensities else arguments.repeats  # its fits are slow
        for name, (share, silent) in sizes(study, repeats).items():
            print(f"| {name} | {share:.1%} | {silent:.1%} |", flush=True)
