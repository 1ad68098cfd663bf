"""Simulated volatilities and lending rates that follow the sample USD curve. None of it is market data."""

import numpy as np

from app.engine.kind import Sample
from app.engine.samples import sample_dates, sample_factors
from app.store.dataset import Dataset, QuotedSurface
from models.surfaces.factors import loadings

MARKET = {"dataset": "example-curves", "more_datasets": ["example-swaption-vols"]}
SURFACE = "USD-swaptions"

_EXPIRIES, _TENORS = np.array([1 / 12, 0.25, 0.5, 1, 2, 5, 10, 20]), np.array([0.25, 1, 2, 5, 10, 20, 30])


def swaption_vols() -> Dataset:
    """Weekly normal volatilities that rise with the level of rates, and at the short end as the curve inverts."""
    random, rates = np.random.default_rng(2), sample_factors()["USD"][4::5]
    slopes = np.zeros((3, 9))
    slopes[0, 0], slopes[1, 1], slopes[2, 5] = 0.08, 0.1, -0.06
    factors = np.array([0.62, 0.25, 0.4, 0.1, 0.2, 0.05, -0.1, 0.3, -0.15]) + (rates - rates.mean(axis=0)) @ slopes
    factors += random.normal(0, 0.004, factors.shape)
    vols = factors @ loadings(_EXPIRIES, _TENORS, (0.6, 0.4)).T
    vols = np.round(vols + random.normal(0, 0.003, vols.shape), 4).reshape(-1, _EXPIRIES.size, _TENORS.size)
    return Dataset("surfaces", sample_dates()[4::5], surfaces={SURFACE: QuotedSurface(_EXPIRIES, _TENORS, vols)})


def lending_rates() -> Dataset:
    random, rates = np.random.default_rng(3), sample_factors()["USD"]
    terms = {"prime": (3.1, [1.0, 0.95, 0.0]), "mortgage": (2.2, [1.0, 0.15, 0.15])}
    series = {
        name: np.round(spread + rates @ slopes + random.normal(0, 0.03, len(rates)), 3)
        for name, (spread, slopes) in terms.items()
    }
    return Dataset("series", sample_dates(), series=series)


KINDS = (Sample("example-swaption-vols", swaption_vols), Sample("example-lending-rates", lending_rates))
