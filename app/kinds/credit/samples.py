"""Simulated CDS curves of made-up names, whose pricing errors grow with their bid-ask spreads."""

from functools import cache

import numpy as np

from app.engine.kind import Sample
from app.engine.samples import sample_dates
from app.store.dataset import Dataset, QuotedCurve
from models.arrays import BP, PERCENT
from models.credit.lognormal import LogNormalIntensity
from models.credit.quotes import Discounts

TENORS = np.array([1.0, 2, 3, 4, 5, 7, 10])
NAMES = ("ACME", "BIRCH", "CEDAR", "DELTA", "ELM", "FJORD", "GROVE", "HEATH", "IVY", "JUNIPER")
ELASTICITY = 0.5  # of the pricing errors' size to the bid-ask spread


@cache
def _simulated() -> tuple[Dataset, Dataset]:
    random = np.random.default_rng(2014)
    dates = sample_dates()[4::5]  # Fridays
    # One column for the market's mood, then one for each name's intensity and one for its liquidity.
    paths = random.standard_normal((dates.size, 1 + 2 * len(NAMES)))
    for week in range(1, dates.size):
        paths[week] = 0.97 * paths[week - 1] + 0.243 * paths[week]
    mood, model = paths[:, 0], LogNormalIntensity(reversion=0.05, drift=-0.2, volatility=0.6, recovery=0.4)
    curves, series = {}, {"vix": np.round(19 * np.exp(0.25 * mood), 2)}
    for number, name in enumerate(NAMES):
        states = -5.0 + 0.15 * number + 0.25 * mood + 0.25 * paths[:, 1 + number]
        bid_ask = 6 * np.exp(0.2 * mood + 0.5 * paths[:, 1 + len(NAMES) + number])
        errors = BP * bid_ask[:, None] ** ELASTICITY * random.normal(0, 0.6, (dates.size, TENORS.size)) * (TENORS != 5)
        spreads = model.spreads(states, TENORS, Discounts.flat(0.04, dates.size, 10)) + errors
        curves[name] = QuotedCurve(TENORS, np.round(spreads / PERCENT, 4), quote="cds", currency="USD")
        series[f"bidask_{name}"] = np.round(bid_ask, 2)
    return Dataset("curves", dates, "bp", curves=curves), Dataset("series", dates, "bp", series=series)


KINDS = (Sample("example-cds", lambda: _simulated()[0]), Sample("example-cds-liquidity", lambda: _simulated()[1]))
