"""Print the tables of the tail-risk pages: `python -m benchmarks.validation.tail NAME`. Nothing here is timed."""

import argparse
import sys
from statistics import NormalDist

import numpy as np
from arch.data import sp500

from models.tail import backtests
from models.tail.adaptive import Adaptive
from models.tail.care import Care
from models.tail.caviar import Caviar
from models.tail.forecasting import Method, fit, path_notices, roll
from models.tail.inference import kernel_density, knn_density, quantile_covariance
from models.tail.risk import exceptions, tick_losses
from models.tail.spillover import TwoStage, impulse_responses
from models.tail.two_step import TwoStep
from models.tail.volatility import Historical, Volatility
from tests import realdata
from tests.models.tail.simulate import SYSTEM, linear_garch, no_covariates, system

LEVELS = (0.925, 0.95, 0.975, 0.99)


def show(head, rows):
    for cells in (head, ["---"] * len(head), *rows):
        print("| " + " | ".join(map(str, cells)) + " |")
    print(flush=True)


def losses():
    """Summed tick losses on Engle and Manganelli's data."""
    series = realdata.frame("tidy/caviar_returns.csv").loc[:"1997-05-07"].to_numpy().T.copy()
    estimators = {f"`{form}`": Caviar(form) for form in ("sav", "asymmetric", "igarch")}
    estimators |= {"`adaptive`, `sharpness` 10": Adaptive(10.0), "`adaptive`, default": Adaptive()}

    def loss(estimator, returns, level):
        forecaster, _ = fit(Method(estimator), returns, no_covariates(returns), (level,))
        return f"{tick_losses(returns, forecaster.risks(returns, no_covariates(returns))[0].var[:-1], level).sum():.2f}"

    rows = [
        [name, *(" / ".join(loss(estimator, returns, level) for returns in series) for level in (0.99, 0.95))]
        for name, estimator in estimators.items()
    ]
    show(["Model", "99%", "95%"], rows)


def comparison():
    """The thesis's out-of-sample comparison, on the last 3,700 days of the S&P 500 in the arch package."""
    table = sp500.load()
    returns = 100 * np.diff(np.log(table["Adj Close"].to_numpy()))[-3700:]
    volume, none = np.log(table[["Volume"]].to_numpy(float))[-3700:], no_covariates(returns)
    print(f"Forecasts for {table.index[-1000]:%Y-%m-%d} to {table.index[-1]:%Y-%m-%d}\n")
    models = {
        "Historical, 250 days": (Historical(250), none),
        "EWMA": (Volatility("ewma"), none),
        "GARCH": (Volatility(), none),
        "GARCH + volume": (Volatility(), volume),
        "Linear GARCH": (Volatility("linear_garch"), none),
        "Linear GARCH + volume": (Volatility("linear_garch"), volume),
        "Linear GARCH by quantiles": (TwoStep(), none),
        "GARCH with EVT": (Volatility("garch", "evt"), none),
        "SAV": (Caviar("sav"), none),
        "SAV + volume": (Caviar("sav"), volume),
        "Asymmetric": (Caviar("asymmetric"), none),
        "Asymmetric + volume": (Caviar("asymmetric"), volume),
    }
    rolled = {}
    for name, (estimator, covariates) in models.items():
        forecasts = roll(Method(estimator, demean=True), returns, covariates, LEVELS, window=2700)
        rolled[name] = forecasts.risks
        for notice in (*forecasts.notices, *path_notices(LEVELS, forecasts.risks)):
            print(f"{name}: {notice.message}", file=sys.stderr)
    realised, cells, gains = returns[2700:], {name: [] for name in models}, {"SAV": [], "Asymmetric": []}
    for place, level in enumerate(LEVELS):
        forecasts = {name: risks[place].var[:-1] for name, risks in rolled.items()}
        ranks = backtests.ranking(realised, list(forecasts.values()), level)
        for rank in ranks:
            name = list(models)[rank.model]
            verdicts = backtests.var_tests(realised, forecasts[name], level, simulations=499)
            failed = "".join(
                letter
                for letter, each in zip("KICDV", verdicts.values(), strict=True)
                if each.statistic is not None and each.simulated_p_value <= 0.05
            )
            loss = f"**{rank.loss:.2f}**" if rank is ranks[0] else f"{rank.loss:.2f}"
            cells[name].append(f"{loss}, {exceptions(realised, forecasts[name]).sum()} {failed}".strip())
        for name, row in gains.items():
            loser = backtests.ranking(realised, [forecasts[name], forecasts[f"{name} + volume"]], level)[1]
            row.append(f"{'worse' if loser.model else 'better'} ({loser.p_value:.2f})")
    head = ["Model", *(f"{100 * level:g}%" for level in LEVELS)]
    show(head, [[name, *row] for name, row in cells.items()])
    rows = [[f"{name}, out of sample", *row] for name, row in gains.items()]
    for name, form in (("SAV", "sav"), ("Asymmetric", "asymmetric")):
        forecaster, _ = fit(Method(Caviar(form), demean=True), returns, volume, LEVELS)
        inputs, row = forecaster.inputs(returns, volume), []
        for level, model in zip(LEVELS, forecaster.models, strict=True):
            residuals, effect = inputs[0] + model.path(*inputs)[:-1], model.coefficients[-1]
            errors = [
                quantile_covariance(model.gradient(*inputs), density(residuals), level)[-1, -1] ** 0.5
                for density in (knn_density, kernel_density)
            ]
            row.append(f"{effect:.3f} ({', '.join(f'{NormalDist().cdf(-effect / error):.2f}' for error in errors)})")
        rows.append([f"{name}, coefficient on all 3,700 days", *row])
    show(["Volume", *head[1:]], rows)


def sizes():
    """How often each test rejects a VaR that is right, at 5%, over 400 simulated samples."""
    rows = []
    for days, level in ((250, 0.99), (1000, 0.99), (1000, 0.95)):
        rejected = []
        for seed in range(400):
            returns, _, volatility = linear_garch(days, seed)
            var = NormalDist().inv_cdf(level) * volatility[:-1]
            verdicts = backtests.var_tests(returns, var, level, 39, seed + 400).values()
            rejected.append([[p is not None and p <= 0.05 for p in (v.p_value, v.simulated_p_value)] for v in verdicts])
        shares = np.mean(rejected, axis=0)
        rows.append([f"{days:,} at {level:.0%}", *(f"{limit:.0%} / {simulated:.0%}" for limit, simulated in shares)])
    show(["Days", *(f"`{name}`" for name in backtests.TESTS)], rows)


def spillover():
    """Errors and interval coverage on a simulated system, then the three regional bank indices."""
    long = system(200_000, 0)
    errors = {kind: TwoStage(*long, 2, kind).fit((0.5,))[0].coefficients - SYSTEM for kind in ("all", "published")}
    show(["Instruments", "Largest error in a slope"], [[k, f"{np.abs(e[:, 1:]).max():.3f}"] for k, e in errors.items()])
    rows = []
    for method in ("maximum_entropy", "block"):
        covered = []
        for seed in range(60):
            draws = TwoStage(*system(1000, seed)).resample((0.5,), method, 199, seed + 60)[:, 0]
            low, high = np.quantile(draws, [0.025, 0.975], axis=0)
            covered.append(((low <= SYSTEM) & (high >= SYSTEM))[:, 1:4])
        rows.append([method, f"{np.mean(covered):.0%}"])
    show(["Bootstrap", "95% intervals that hold the truth"], rows)

    banks, shortfalls = realdata.frame("tidy/bank_returns.csv")[["asia", "europe", "north_america"]], []
    for returns in banks.to_numpy().T.copy():
        forecaster, _ = fit(Method(Care(), demean=True), returns, no_covariates(returns), (0.99,))
        shortfalls.append(forecaster.risks(returns, no_covariates(returns), with_mean=False)[0].es[:-1])
    states = TwoStage(np.column_stack(shortfalls), no_covariates(banks)).fit((0.85, 0.5, 0.15))
    responses = impulse_responses(states[0], states[1], 1)
    rows = [
        [
            f"{banks.columns[source]} → {banks.columns[receiver]}",
            *(f"{state.spillovers[receiver, source]:.3f}" for state in states),
            f"{responses.peaks[receiver, source]:.1%}",
            f"{responses.half_lives[receiver, source]:.0f}",
        ]
        for source, receiver in np.argwhere(~np.eye(3, dtype=bool))
    ]
    show(["Spillover", "Volatile", "Normal", "Tranquil", "Peak after a volatile day", "Half-life, days"], rows)


if __name__ == "__main__":
    tables = {table.__name__: table for table in (losses, comparison, sizes, spillover)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=tables)
    tables[parser.parse_args().name]()
