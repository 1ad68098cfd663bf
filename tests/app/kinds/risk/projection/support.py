"""Requests for projections, and a flat curve on which income can be worked out by hand."""

import numpy as np

from tests.app.kinds.risk.books import book, column, curve, market

FLAT = market(curves={"USD": curve(rates=[4.0] * 6)})


def simple(rate, years):
    """The simple rate for a term, of a continuously compounded one."""
    return np.expm1(rate * years) / years


def parallel(shift_bp, **more):
    return {"kind": "shock", "shock": {"kind": "parallel", "shift_bp": shift_bp}, **more}


def request(positions, paths=(), on=FLAT, **more):
    return {"kind": "projection", "market": on, "portfolio": book(*positions), "paths": list(paths), **more}


def project(api, positions, paths=(), on=FLAT, **more):
    return api.job("analyses", request(positions, paths, on, **more))


def incomes(job):
    """The base path's, then each other's."""
    return [job["result"]["base_income"], *(one["income"] for one in job["result"]["paths"])]


def by_step(api, job, name):
    """(paths, steps) of a column."""
    return column(api.table(job, "steps"), name).reshape(-1, job["result"]["steps"])


def rates_on(api, job, rate):
    """(paths, 1 + steps) in percent."""
    rows = [row for row in api.table(job, "rates") if row["rate"] == rate]
    return column(rows, "rate_pct").reshape(-1, 1 + job["result"]["steps"])
