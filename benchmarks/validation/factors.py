"""The dynamic Nelson-Siegel tables of docs/validation.md.

Run `python -m benchmarks.validation.factors`, which needs the real data files.
"""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.special import stdtrit

from models.factors.dynamic.recent import FREEDOM, Recent
from tests import realdata
from tests.service import Api

CURVES = ["US", "DE", "JP", "EA"]


def ten_year_changes(api: Api) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Over 21 days, as (curves, changes): in 2007-2013, as simulated, and as simulated from daily correlations."""
    dataset = api.upload_real("tidy/sovereigns_daily.csv", name="sovereigns")["id"]
    fit = api.job("fits", {"kind": "dns", "name": "sovereigns", "dataset": dataset, "end": "2013-12-31"})["id"]

    def simulated(**more: object) -> np.ndarray:
        shock = {"kind": "simulated", "fit": fit, "horizon": 21, "paths": 5_000} | more
        answer = api.stress({"dataset": dataset, "as_of": "2013-12-30"}, [shock])
        curves = [[one["curves"][name] for one in (answer["base"], *answer["scenarios"])] for name in CURVES]
        rates = np.array([[np.interp(10, one["tenors"], one["rates"]) for one in own] for own in curves])
        return rates[:, 1:] - rates[:, :1]

    table = realdata.frame("tidy/sovereigns_daily.csv").pivot(columns="curve", values="10Y")
    past = table.loc[:"2013", CURVES].dropna().diff(21).dropna().to_numpy().T
    return past, simulated(volatility="fitted"), simulated(volatility="fitted", correlation_window=1)


def forecast_coverage(curve: str, horizon: int, level: float = 0.95, every: int = 10) -> float:
    """The share of rates in 2019-2024 inside the default band of `dns_forecast`, which needs no fit."""
    history = realdata.history("tidy/sovereigns_recent.csv", curve)
    width, inside = stdtrit(FREEDOM, (1 + level) / 2) * np.sqrt(1 - 2 / FREEDOM), []
    for row in range(np.searchsorted(history.dates, np.datetime64("2019")), history.dates.size - horizon, every):
        deviations = Recent.of([history.rows(slice(row + 1))]).deviations(horizon)[-1]
        inside.append(np.abs(history.rates[row + horizon] - history.rates[row]) <= width * deviations)
    return float(np.mean(inside))


if __name__ == "__main__":
    for horizon in (1, 21, 63, 250):
        shares = (forecast_coverage(curve, horizon, every=3) for curve in ("US", "UK", "EA", "JP"))
        print(f"| {horizon} |", " | ".join(f"{share:.1%}" for share in shares), "|")
    names = ("History", "`simulated` with `fitted` volatility, 5,000 paths", "The same with `correlation_window` 1")
    with TemporaryDirectory() as home:
        for name, changes in zip(names, ten_year_changes(Api(Path(home))), strict=True):
            print(f"| {name} |", " | ".join(f"{one:.2f}" for one in np.corrcoef(changes)[0, 1:]), "|")
