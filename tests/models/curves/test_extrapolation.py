"""Smith-Wilson against EIOPA's published curves of 2026-06-30."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from models.curves.extrapolation import Instruments, SmithWilson
from tests import realdata

YEARS = np.arange(1.0, 151)


@cache
def published():
    """By country: the parameters, the annual rates, and the nodes and weights behind them."""
    read = {"header": None, "engine": "calamine"}
    curves = realdata.path("supervisory/EIOPA_RFR_20260630_Term_Structures.xlsx")
    rates = pd.read_excel(curves, "RFR_spot_no_VA", **read).to_numpy()
    vectors = pd.read_excel(realdata.path("supervisory/EIOPA_RFR_20260630_Qb_SW.xlsx"), **read).to_numpy()
    found = {}
    for column in rates.T:
        for at in [at for at, cell in enumerate(column) if "_LLP_" in str(cell)]:
            country = column[at].split("_")[0]
            (row,), (place,) = np.nonzero(vectors == country)
            nodes, weights = pd.DataFrame(vectors[row + 1 :, place - 1 : place + 1]).dropna().to_numpy(float).T
            terms = dict(zip(("last", "convergence", "ufr", "alpha"), column[at + 2 : at + 6], strict=True))
            found[country] = terms | {"rates": column[at + 8 : at + 158].astype(float), "vector": (nodes, weights)}
    return found


def test_eiopas_vectors_give_its_curves():
    assert len(published()) == 41
    for country, one in published().items():
        curve = SmithWilson(np.log1p(one["ufr"] / 100), one["alpha"], *one["vector"])
        assert np.abs(np.expm1(curve.rates(YEARS)) - one["rates"]).max() < 0.1e-4, country


@pytest.mark.parametrize("country", ["EUR", "UK", "US", "JP", "CH", "SE", "CA", "AU"])
def test_refitting_the_rounded_rates_gives_its_curves_and_the_exact_ones_its_alpha(country):
    one = published()[country]
    ultimate, liquid, point = np.log1p(one["ufr"] / 100), YEARS[: one["last"]], one["last"] + one["convergence"]
    refitted = SmithWilson.converging(Instruments.zeros(liquid, np.log1p(one["rates"][: liquid.size])), ultimate, point)
    assert np.abs(np.expm1(refitted.rates(YEARS)) - one["rates"]).max() < 1e-4
    nodes = one["vector"][0]
    exact = Instruments.zeros(nodes, SmithWilson(ultimate, one["alpha"], *one["vector"]).rates(nodes))
    assert SmithWilson.converging(exact, ultimate, point).speed == pytest.approx(one["alpha"], abs=1.1e-6)


def test_par_swaps_reprice_and_forwards_converge():
    random = np.random.default_rng(1)
    tenors = np.array([0.25, 1, 2, 3, 5, 7, 10, 15, 20.0])
    for _ in range(10):
        coupons = random.uniform(-0.005, 0.05) + np.cumsum(random.normal(0, 0.0005, tenors.size))
        curve = SmithWilson.converging(Instruments.par(tenors, coupons, 2), 0.03, 60)
        halves = np.arange(1, 41) / 2
        discount = np.exp(-halves * curve.rates(halves))
        assert (2 * (1 - discount) / discount.cumsum())[[1, 9, 29, 39]] == pytest.approx(coupons[[1, 4, 7, 8]])
        around = np.array([59.999, 60.001])
        assert abs(np.diff(around * curve.rates(around))[0] / 0.002 - 0.03) < 1.0001e-4
