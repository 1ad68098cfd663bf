"""A simulated history and a small book, for the examples and the demo. None of it is market data."""

from typing import Any

import numpy as np

from app.engine.kind import Sample
from app.store.dataset import Dataset, QuotedCurve
from models.arrays import Dates, Matrix
from models.factors.loadings import FactorModel

TENORS = np.array([0.25, 0.5, 1, 2, 3, 5, 7, 10, 20, 30])
_MEANS = {"USD": (4.4, -0.6, -1.0), "EUR": (2.9, -0.8, -0.6), "GBP": (4.2, -0.4, -0.8)}  # level, slope, curvature
_DAILY_SIZES = np.array([0.045, 0.05, 0.09])
_PERSISTENCE = np.array([0.995, 0.992, 0.98])


def sample_dates() -> Dates:
    """Three years of weekdays to Friday 2024-03-15."""
    return np.busday_offset(np.datetime64("2024-03-15"), np.arange(-779, 1))


def sample_factors() -> dict[str, Matrix]:
    """Each curve's Nelson-Siegel factors in percent: mean-reverting, partly shared, with calm and stormy spells."""
    random = np.random.default_rng(20240315)
    days = sample_dates().size
    shocks = 0.75 * random.standard_t(6, (days, 1, 3)) + 0.5 * random.standard_normal((days, len(_MEANS), 3))
    storms = random.standard_normal(days)
    paths, gap, storm = np.empty_like(shocks), np.zeros(shocks.shape[1:]), 0.0
    for day in range(days):
        storm = 0.97 * storm + 0.08 * storms[day]
        paths[day] = gap = _PERSISTENCE * gap + np.exp(storm) * _DAILY_SIZES * shocks[day]
    return {name: paths[:, at] + mean for at, (name, mean) in enumerate(_MEANS.items())}


def sample_curves() -> Dataset:
    loadings = FactorModel.standard("nelson_siegel").loadings(TENORS)
    noise = np.random.default_rng(1)
    curves = {
        name: QuotedCurve(
            TENORS,
            np.round(factors @ loadings.T + noise.normal(0, 0.01, (len(factors), TENORS.size)), 4),
            currency=name,
        )
        for name, factors in sample_factors().items()
    }
    return Dataset("curves", sample_dates(), curves=curves)


def sample_portfolio(curve: str = "USD") -> dict[str, Any]:
    """Constant maturities, so that it suits any valuation date."""
    bonds = [("2Y", 20e6, 4.5), ("5Y", 15e6, 4.0), ("10Y", 10e6, 4.0), ("30Y", 4e6, 4.25)]
    positions: list[dict[str, Any]] = [
        {
            "id": f"bond-{tenor}",
            "kind": "bond",
            "notional": notional,
            "coupon_pct": coupon,
            "maturity": tenor,
            "tags": ["bonds"],
        }
        for tenor, notional, coupon in bonds
    ]
    positions += [
        {"id": "frn-3Y", "kind": "floater", "notional": 5e6, "maturity": "3Y", "margin_bp": 20, "tags": ["bonds"]},
        {
            "id": "swap-7Y",
            "kind": "swap",
            "notional": 12e6,
            "side": "pay_fixed",
            "fixed_rate_pct": 3.9,
            "maturity": "7Y",
            "tags": ["hedges"],
        },
    ]
    return {"positions": [position | {"curve": curve} for position in positions]}


SAMPLES = (Sample("example-curves", sample_curves), Sample("example-portfolio", sample_portfolio, "portfolios"))
