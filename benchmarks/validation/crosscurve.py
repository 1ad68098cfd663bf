"""The cross-curve tables of docs/validation.md.

Run `python -m benchmarks.validation.crosscurve transmissions` or `... bands`, which need the real data files, or
`... tests`.
"""

import argparse
from dataclasses import dataclass
from functools import reduce

import numpy as np

from models.arrays import BP, Vector
from models.crosscurve import model
from models.crosscurve.disturbances import Disturbance
from models.crosscurve.model import CrossCurve, Shock
from models.crosscurve.spillover import Outputs, spillover
from models.crosscurve.system import Options
from models.factors.dynamic.model import Specification
from models.factors.dynamic.recent import Recent
from tests import realdata
from tests.models.crosscurve.truth import SOVEREIGNS, correlated, market_of, rejections, sovereigns

HORIZON = 21


@dataclass(frozen=True)
class Score:
    """At 10 years, for DE, JP and EA."""

    error_ratio: Vector  # RMSE over that of assuming no spillover
    coverage: Vector  # of the 90% band


def score(fitted: CrossCurve, share: float = 0.1, hold: tuple | None = None) -> Score:
    """Given the US factor change, on that share of the 21-day periods of 2014-2019 with the largest US 10Y moves."""
    histories = sovereigns("2014")
    dates = reduce(np.intersect1d, (one.dates[~np.isnan(one.rates).any(axis=1)] for one in histories.values()))
    histories = {name: one.on(dates) for name, one in histories.items()}
    rates = np.stack([one.rates for one in histories.values()], axis=1)
    changes, column = rates[HORIZON:] - rates[:-HORIZON], fitted.last.column(10)
    moves = np.abs(changes[:, 0, column])
    rows = np.flatnonzero(moves >= np.quantile(moves, 1 - share))
    found = []
    for row in rows:
        given = np.linalg.lstsq(fitted.last.loadings()[0], changes[row, 0])[0]
        shock = Shock(tuple(Disturbance("factor", "US", size, factor=k) for k, size in enumerate(given)), hold)
        answer = spillover(fitted, market_of(histories, row), shock, HORIZON, Outputs())
        found.append([answer.mean[1:, column], *answer.bands[:, 1:, column]])
    (mean, low, high), actual = np.transpose(found, (1, 0, 2)), changes[rows, 1:, column]
    ratio = np.sqrt(((mean - actual) ** 2).mean(axis=0) / (actual**2).mean(axis=0))
    return Score(ratio, ((low <= actual) & (actual <= high)).mean(axis=0))


def transmissions() -> None:
    def cell(values: Vector, form: str) -> str:
        return " / ".join(format(value, form) for value in values)

    history, market = sovereigns(end="2013"), market_of(sovereigns("2013-12-02", "2013-12-02"))
    published, kept = Options("published"), ("cointegration", "regression")
    for name, options, hold in (
        ("`conditional`", Options(), None),
        ("`conditional`, covariate terms forced", Options(covariate_terms="always"), None),
        ("`published`, two-step", published, None),
        ("`published`, two-step, regression held", published, kept),
        ("`published`, Kalman, regression held", Options("published", Specification(errors="ar1")), kept),
    ):
        fitted = model.fit(history, "US", options)
        answer = spillover(fitted, market, Shock((Disturbance("yield", "US", 0.01, 10.0),), hold), HORIZON, Outputs())
        found, response = score(fitted, hold=hold), answer.mean[:, fitted.last.column(10)] / BP
        cells = (cell(fitted.baseline_rmse / BP, ".0f"), cell(response, "+.0f"), cell(found.error_ratio, ".2f"))
        print("|", " | ".join((name, *cells, cell(found.coverage, ".0%"))), "|", flush=True)
    print(
        "Coverage of `conditional` on all periods:", cell(score(model.fit(history, "US", Options()), 1).coverage, ".0%")
    )


def band_coverage(
    file: str = "tidy/sovereigns_recent.csv",
    curves: tuple[str, ...] = ("US", "UK", "EA", "JP"),
    years: range = range(2020, 2025),
    *,
    given: float = 10.0,
    horizon: int = HORIZON,
    recent: bool = True,
    every: int = 1,
) -> dict[str, tuple[float, float]]:
    """The shares of outcomes inside `spillover`'s 90% and 99% bands, by year and as `all`.

    The model is fitted again at each year's end. On `every` date it is given the first curve's coming change at one
    tenor, and its bands are scored at 2 and 10 years on the other curves.
    """
    histories = {name: realdata.history(file, name) for name in curves}
    dates = reduce(np.intersect1d, (one.dates[~np.isnan(one.rates).any(axis=1)] for one in histories.values()))
    histories = {name: one.on(dates) for name, one in histories.items()}
    rates, year_of = np.stack([one.rates for one in histories.values()], axis=1), dates.astype("datetime64[Y]")
    changes, outputs, inside = rates[horizon:] - rates[:-horizon], Outputs((0.05, 0.005, 0.95, 0.995)), {}
    for year in map(str, years):
        before = {name: one.rows(year_of < np.datetime64(year)) for name, one in histories.items()}
        fitted, found = model.fit(before, curves[0], Options(horizon=horizon)), []
        scored = np.s_[..., 1:, [fitted.last.column(2), fitted.last.column(10)]]
        for row in np.flatnonzero(year_of[:-horizon] == np.datetime64(year))[::every]:
            known = Recent.of([one.rows(slice(row + 1)) for one in histories.values()]) if recent else None
            shock = Shock((Disturbance("yield", curves[0], changes[row, 0, fitted.last.column(given)], given),))
            bands = spillover(fitted, market_of(histories, row), shock, horizon, outputs, recent=known).bands[scored]
            found.append(((bands[:2] <= changes[row][scored]) & (changes[row][scored] <= bands[2:])).mean(axis=(1, 2)))
        inside[year] = np.array(found)
    inside["all"] = np.vstack(list(inside.values()))
    return {key: (float(found[:, 0].mean()), float(found[:, 1].mean())) for key, found in inside.items()}


def bands() -> None:
    earlier = {"file": "tidy/sovereigns_daily.csv", "years": range(2011, 2020)}
    for name, options in (
        ("2020-2024, given US 10Y", {}),
        ("The same with `fitted` volatility", {"recent": False, "every": 3}),
        ("2011-2019, given US 10Y", earlier | {"curves": SOVEREIGNS, "every": 3}),
        ("2020-2024, given UK 2Y", {"curves": ("UK", "US", "EA", "JP"), "given": 2.0, "every": 3}),
        (
            "2020-2024, given EA 5Y, over 5 days",
            {"curves": ("EA", "US", "UK", "JP"), "given": 5.0, "horizon": 5, "every": 3},
        ),
        ("2011-2019, given DE 10Y, over 63 days", earlier | {"curves": ("DE", "US", "JP"), "horizon": 63, "every": 5}),
    ):
        found = band_coverage(**options)
        (narrow, wide), worst = found.pop("all"), min(found, key=found.__getitem__)
        print(f"| {name} | {narrow:.1%} | {wide:.1%} | {found[worst][0]:.0%} and {found[worst][1]:.0%} in {worst} |")


def tests() -> None:
    """Rejections at 5%: with equal laws, a shifted mean, a doubled scale, and reversed dependence."""
    columns = [
        rejections(lambda rng, at=at: (correlated(rng, 20, 0.5), at[0] + at[1] * correlated(rng, 20, at[2])), repeats)
        for repeats, *at in ((2_000, 0, 1, 0.5), (300, 1, 1, 0.5), (300, 0, 2, 0.5), (300, 0, 1, -0.4))
    ]
    for name in columns[0]:
        print(f"| `{name}` | {columns[0][name]:.1%} |", " | ".join(f"{one[name]:.0%}" for one in columns[1:]), "|")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["transmissions", "bands", "tests"])
    {"transmissions": transmissions, "bands": bands, "tests": tests}[parser.parse_args().table]()
