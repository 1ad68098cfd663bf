"""Tests of VaR and ES forecasts against the returns that followed (Sanchis-Marco 2014, 2.4.2.1, and Basel)."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Literal

import numpy as np

from models.arrays import Mask, Vector
from models.tail.inference import Verdict, chi_square, kernel_density, quantile_covariance, wald
from models.tail.risk import exceptions, tail_count, tick_losses
from models.tail.simplex import CollinearError, quantile_regression

DQ_LAGS = 4
BASEL_DAYS = 250
PLUS_FACTORS = {5: 0.40, 6: 0.50, 7: 0.65, 8: 0.75, 9: 0.85}  # by exceptions; nothing below, one above
FEWEST_EXCEPTIONS = 3  # for the ES test
ES_RESAMPLES = 4999


def _log_likelihood(quiet: float, hit: float, chance: float) -> float:
    return (quiet * math.log1p(-chance) if quiet else 0.0) + (hit * math.log(chance) if hit else 0.0)


def _best_log_likelihood(quiet: float, hit: float) -> float:
    return _log_likelihood(quiet, hit, hit / (quiet + hit))


def kupiec(hits: Mask, level: float) -> Verdict:
    """Is the share of exceptions 1 - level?"""
    hit = int(hits.sum())
    quiet = len(hits) - hit
    return chi_square(2 * (_best_log_likelihood(quiet, hit) - _log_likelihood(quiet, hit, 1 - level)), 1)


def independence(hits: Mask) -> Verdict:
    """Is an exception as likely after an exception as after a quiet day (Christoffersen 1998)?"""
    calm, onset, recovery, repeat = np.bincount(2 * hits[:-1] + hits[1:], minlength=4).tolist()
    if not (calm + onset and recovery + repeat):
        lacking = "an exception" if calm + onset else "a quiet day"
        return Verdict(note=f"No day follows {lacking}, so there is nothing to compare.")
    apart = _best_log_likelihood(calm, onset) + _best_log_likelihood(recovery, repeat)
    return chi_square(2 * (apart - _best_log_likelihood(calm + recovery, onset + repeat)), 1)


def conditional_coverage(hits: Mask, level: float) -> Verdict:
    coverage, clustering = kupiec(hits, level), independence(hits)
    if coverage.statistic is None or clustering.statistic is None:
        return Verdict(note=f"{clustering.note} Read `kupiec` for the coverage alone.")
    return chi_square(coverage.statistic + clustering.statistic, 2)


def dynamic_quantile(hits: Mask, var: Vector, level: float) -> Verdict:
    """Do a constant, the day's VaR or the last four days' exceptions predict one (Engle and Manganelli 2004)?"""
    days, full = len(hits), DQ_LAGS + 2
    if days <= DQ_LAGS + full:
        return Verdict(note=f"The test needs more than {DQ_LAGS + full} days.")
    surprises = hits - (1 - level)
    lagged = [surprises[DQ_LAGS - lag : days - lag] for lag in range(1, DQ_LAGS + 1)]
    instruments = np.array([np.ones(days - DQ_LAGS), var[DQ_LAGS:] / (np.abs(var).max() or 1.0), *lagged])
    sizes, axes = np.linalg.eigh(instruments @ instruments.T)
    kept = sizes > 1e-12 * sizes[-1]
    explained = ((instruments @ surprises[DQ_LAGS:]) @ axes[:, kept]) ** 2 @ (1 / sizes[kept])
    rank = int(kept.sum())
    note = None if rank == full else f"Only {rank} of the {full} instruments differ: few exceptions, or a constant VaR."
    return chi_square(explained / (level * (1 - level)), rank, note)


def var_quantile_regression(returns: Vector, var: Vector, level: float) -> Verdict:
    """Is the loss's quantile, regressed on the VaR, the VaR itself (Gaglianone, Lima, Linton and Smith 2011)?"""
    if tail_count(len(returns), level) < 1:
        return Verdict(note="The tail holds less than one day, so its quantile cannot be estimated.")
    size = max(np.abs(var).max(), np.abs(returns).max() * 1e-12) or 1.0
    regressors = np.array([np.ones(len(var)), var / size])
    try:
        fit = quantile_regression(regressors, -returns / size, level)
    except CollinearError:
        return Verdict(note="The VaR is constant, so it has no slope to test.")
    covariance = quantile_covariance(regressors, kernel_density(fit.residuals), level)
    return wald(fit.coefficients - np.array([0.0, 1.0]), covariance, np.eye(2))


TESTS: dict[str, Callable[[Vector, Vector, float], Verdict]] = {
    "kupiec": lambda returns, var, level: kupiec(exceptions(returns, var), level),
    "independence": lambda returns, var, level: independence(exceptions(returns, var)),
    "conditional_coverage": lambda returns, var, level: conditional_coverage(exceptions(returns, var), level),
    "dq": lambda returns, var, level: dynamic_quantile(exceptions(returns, var), var, level),
    "vqr": var_quantile_regression,
}


def var_tests(returns: Vector, var: Vector, level: float, simulations: int = 0, seed: int = 0) -> dict[str, Verdict]:
    """Every test. With `simulations`, each also gets a p-value that does not lean on the chi-square limit."""
    verdicts = {name: test(returns, var, level) for name, test in TESTS.items()}
    if not simulations or tail_count(len(returns), level) < 1:
        return verdicts
    # A world in which the VaR is right: the same margins over it, in VaRs, moved so that the right share is negative.
    sizes = np.maximum(var, np.abs(var).mean() / 10 + np.abs(returns).max() * 1e-6 or 1.0)
    margins = np.sort((returns + var) / sizes)
    split = round(tail_count(len(returns), level))
    margins -= (margins[split - 1] + margins[split]) / 2
    beyond, within = np.minimum(margins[:split], -1e-8), margins[split:]
    generator, days = np.random.default_rng(seed), len(returns)
    statistics = np.empty((len(TESTS), simulations))
    for run in range(simulations):
        draws, hits = generator.choice(within, days), generator.random(days) < 1 - level
        draws[hits] = generator.choice(beyond, hits.sum())
        made_up = draws * sizes - var
        for place, test in enumerate(TESTS.values()):
            statistic = test(made_up, var, level).statistic
            statistics[place, run] = np.nan if statistic is None else statistic
    for (name, verdict), simulated in zip(verdicts.items(), statistics, strict=True):
        if verdict.statistic is not None:
            share = (1 + (simulated >= verdict.statistic - 1e-9).sum()) / (1 + np.isfinite(simulated).sum())
            verdicts[name] = replace(verdict, simulated_p_value=float(share))
    return verdicts


@dataclass(frozen=True)
class TrafficLight:
    days: int
    exceptions: int
    cumulative_probability: float  # of this many exceptions or fewer, were the VaR right
    zone: Literal["green", "yellow", "red"]
    plus_factor: float | None  # on the capital multiplier; Basel's 1996 table is for 250 days at 99% only


def traffic_light(hits: Mask, level: float) -> TrafficLight:
    """Yellow from a cumulative probability of 95%, and red from 99.99%. No exception at all is always green."""
    from scipy.special import bdtr

    days, count = len(hits), int(hits.sum())
    chance = float(bdtr(count, days, 1 - level))
    plus = PLUS_FACTORS.get(count, float(count >= 10)) if (days, level) == (BASEL_DAYS, 0.99) else None
    return TrafficLight(
        days, count, chance, "green" if chance < 0.95 or not count else "yellow" if chance < 0.9999 else "red", plus
    )


@dataclass(frozen=True)
class ShortfallTest:
    statistic: float | None = None
    p_value: float | None = None  # one-sided: small when losses beyond the VaR exceed the ES
    loss_to_es: float | None = None  # the mean over exceptions; one if the ES is right
    z2: float | None = None  # Acerbi and Szekely's (2014): zero if VaR and ES are both right, negative if too low
    note: str | None = None


def shortfall_test(returns: Vector, var: Vector, es: Vector, level: float, seed: int = 0) -> ShortfallTest:
    """McNeil and Frey's (2000) bootstrap t-test, on the exceptions' losses as shares of their ES."""
    if es.min() <= 1e-12 * np.abs(returns).max():
        return ShortfallTest(note="The ES is not positive on every day, so losses cannot be measured against it.")
    ratios = (-returns / es)[exceptions(returns, var)]
    count = len(ratios)
    sizes = ShortfallTest(
        loss_to_es=float(ratios.mean()) if count else None, z2=float(1 - ratios.sum() / (len(returns) * (1 - level)))
    )
    if count < FEWEST_EXCEPTIONS or np.ptp(ratios) < 1e-12:
        return replace(
            sizes, note=f"The test needs {FEWEST_EXCEPTIONS} exceptions that differ in size; there are {count}."
        )
    statistic = float((ratios.mean() - 1) / ratios.std(ddof=1) * math.sqrt(count))
    generator, centred, above = np.random.default_rng(seed), ratios - ratios.mean(), 0
    for size in np.bincount(np.arange(ES_RESAMPLES) * count // 2**20):  # a million draws at a time
        draws = generator.choice(centred, (size, count))
        above += int((draws.mean(axis=1) * math.sqrt(count) >= statistic * draws.std(axis=1, ddof=1)).sum())
    return replace(sizes, statistic=statistic, p_value=(1 + above) / (1 + ES_RESAMPLES))


@dataclass(frozen=True)
class Rank:
    model: int  # its place among those given
    loss: float  # summed tick loss
    p_value: float | None  # that it is no worse than the first in expectation; None for the first and its equals
    adjusted_p_value: float | None  # Bonferroni's, over every ordered pair that could have been picked


def ranking(returns: Vector, forecasts: list[Vector], level: float) -> list[Rank]:
    """Best first, each tested against the best by Diebold and Mariano's (1995) one-sided test."""
    return rank_losses([tick_losses(returns, var, level) for var in forecasts])


def rank_losses(losses: list[Vector]) -> list[Rank]:
    """As `ranking`, from each model's loss on each day."""
    order = sorted(range(len(losses)), key=lambda model: losses[model].sum())
    pairs, ranks = len(losses) * (len(losses) - 1), []
    for model in order:
        chance = _no_worse(losses[model] - losses[order[0]])
        ranks.append(Rank(model, float(losses[model].sum()), chance, chance and min(pairs * chance, 1.0)))
    return ranks


def _no_worse(excess: Vector) -> float | None:
    days, centred = len(excess), excess - excess.mean()
    lags = min(int(4 * (days / 100) ** (2 / 9)), days - 1)  # Newey and West's (1994) rule
    products = [2 * (1 - lag / (lags + 1)) * (centred[lag:] @ centred[:-lag]) for lag in range(1, lags + 1)]
    variance = centred @ centred + sum(products)
    return NormalDist().cdf(-excess.sum() / math.sqrt(variance)) if variance > 0 else None
