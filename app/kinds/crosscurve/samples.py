"""Simulated series to go with the sample curves."""

from functools import partial

import numpy as np

from app.engine.kind import Sample
from app.engine.samples import sample_dates, sample_factors
from app.store.dataset import Dataset, QuotedCurve


def sample_series() -> Dataset:
    """For each curve: its level's daily change, and CDS and bid-ask spreads that widen after it has been volatile."""
    random = np.random.default_rng(6)
    series = {}
    for name, factors in sample_factors().items():
        changes = 100 * np.diff(factors[:, 0], prepend=factors[0, 0])
        unrest = np.convolve(np.pad(np.abs(changes), (20, 0), mode="mean"), np.ones(20) / 20, mode="valid")[:-1]
        series[f"change_{name}"] = np.round(changes, 2)
        series[f"cds_{name}"] = np.round(15 * unrest * random.lognormal(0, 0.03, changes.size), 2)
        series[f"bid_ask_{name}"] = np.round(0.3 * unrest * random.lognormal(0, 0.2, changes.size), 3)
    return Dataset("series", sample_dates(), unit="bp", series=series)


def by_tenor(prefix: str, shape: list[float]) -> Dataset:
    """The same spreads as a curve for each country: `shape` is their multiple at 1, 5 and 30 years."""
    random, series = np.random.default_rng(7), sample_series().series
    curves = {
        name: QuotedCurve(
            np.array([1.0, 5.0, 30.0]),
            np.round(values[:, None] * shape * random.lognormal(0, 0.02, (values.size, 3)) / 100, 6),
        )
        for name in sample_factors()
        for values in [series[f"{prefix}_{name}"]]
    }
    return Dataset("curves", sample_dates(), unit="bp", curves=curves)


KINDS = (
    Sample("example-country-spreads", sample_series),
    Sample("example-credit-by-tenor", partial(by_tenor, "cds", [0.6, 1, 1.2])),
    Sample("example-bid-ask-by-tenor", partial(by_tenor, "bid_ask", [2, 1, 0.8])),
)
