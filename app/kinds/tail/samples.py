"""Simulated returns for the examples. None of it is market data."""

import numpy as np

from app.engine.kind import Sample
from app.engine.samples import sample_dates
from app.store.dataset import Dataset

_DAYS = 2_000
# How the size of yesterday's return (columns) raises today's volatility (rows): banks follow the index, insurers banks.
_CONTAGION = np.array([[0.10, 0.00, 0.00], [0.05, 0.09, 0.00], [0.00, 0.04, 0.09]])


def sample_returns() -> Dataset:
    """Three fat-tailed returns in percent, a trading volume that leads their volatility, and a bid-ask spread."""
    random = np.random.default_rng(2014)
    draws = 0.6 * random.standard_t(7, (_DAYS, 1)) + 0.6 * random.standard_t(7, (_DAYS, 3))
    news = random.standard_normal((_DAYS, 2))
    returns, activity, volatility, busy = np.empty((_DAYS, 3)), np.empty(_DAYS), np.ones(3), 0.0
    for day in range(_DAYS):
        returns[day] = volatility * draws[day]
        activity[day] = busy = 0.8 * busy + 0.2 * news[day, 0]
        sizes = np.abs(returns[day]) * np.where(returns[day] < 0, 1.5, 0.5)
        volatility = 0.08 * np.exp(busy) + 0.84 * volatility + _CONTAGION @ sizes
    series = dict(zip(("index", "banks", "insurers"), returns.T.round(4).copy(), strict=True))
    series["volume"] = (1e6 * np.exp(activity)).round()
    series["spread"] = (0.05 * np.exp(0.6 * activity + 0.1 * news[:, 1])).round(5)
    return Dataset("series", np.busday_offset(sample_dates()[-1:], np.arange(1 - _DAYS, 1)), series=series)


KINDS = (Sample("example-returns", sample_returns),)
