"""Markets and positions that are simple enough to value by hand."""

import numpy as np

TENORS = [0.25, 1.0, 2.0, 5.0, 10.0, 30.0]
RATES = [3.0, 3.2, 3.5, 4.0, 4.4, 4.6]
SURFACE = {"expiries": [1], "tenors": [10], "vols": [[90]], "unit": "bp"}
CDS = {"tenors": [1, 5, 10], "rates": [60, 120, 160], "unit": "bp", "quote": "cds", "recovery_pct": 40}


def curve(currency="USD", rates=RATES, **more):
    return {"tenors": TENORS, "rates": rates, "unit": "percent", "currency": currency, **more}


def market(as_of="2024-03-15", **more):
    return {"as_of": as_of, "curves": {"USD": curve()}} | more


def zero(years, notional=1e6, **more):
    return {"kind": "zero", "maturity": years, "notional": notional, **more}


def swaption(side, notional, strike_pct="atm", expiry="3M", **more):
    terms = {"expiry": expiry, "maturity": "10Y", "strike_pct": strike_pct, "curve": "USD"}
    return {"kind": "swaption", "side": side, "notional": notional} | terms | more


def book(*positions):
    return {"positions": list(positions)}


def rate(years):
    return np.interp(years, TENORS, RATES) / 100


def worth(years, notional=1e6):
    return notional * np.exp(-rate(years) * years)


def column(rows, name):
    return np.array([row[name] for row in rows])
