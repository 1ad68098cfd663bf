"""The tables and charts of a filtered history."""

import numpy as np

from app.engine.fields import percent
from app.engine.kind import Chart, Table
from app.engine.tables import stacked
from app.kinds.factors.dynamic.stored import StoredCurve
from models.arrays import BP, Matrix
from models.curves.history import History
from models.factors.loadings import FACTOR_NAMES

FACTORS = FACTOR_NAMES["nelson_siegel"]


def factor_columns(values: Matrix, pattern: str = "{}_pct") -> dict[str, Matrix]:
    return {pattern.format(factor): values[:, column] for column, factor in enumerate(FACTORS)}


def residual_table(history: History, residuals: Matrix) -> Table:
    rows, columns = np.nonzero(~np.isnan(residuals))
    return {"date": history.dates[rows], "tenor": history.tenors[columns], "residual_bp": residuals[rows, columns] / BP}


def rmse_table(history: History, residuals: Matrix) -> Table:
    fitted = np.count_nonzero(~np.isnan(residuals), axis=1) > 0
    return {"date": history.dates[fitted], "rmse_bp": np.sqrt(np.nanmean(residuals[fitted] ** 2, axis=1)) / BP}


def rmse_bp(residuals: Matrix) -> float:
    return float(np.sqrt(np.nanmean(residuals**2))) / BP


def _factor_table(curve: StoredCurve) -> Table:
    states = curve.states
    return {
        "date": curve.history.dates,
        **factor_columns(percent(states.smoothed)),
        **factor_columns(states.smoothed_deviations / BP, "{}_sd_bp"),
        **factor_columns(percent(states.filtered), "filtered_{}_pct"),
    }


def _last_curve(curve: StoredCurve) -> Table:
    return {
        "tenor": curve.model.tenors,
        "observed_pct": percent(curve.history.rates[-1]),
        "fitted_pct": percent(curve.model.loadings @ curve.states.last.factors),
    }


def tables(curves: dict[str, StoredCurve]) -> dict[str, Table]:
    residuals = {name: residual_table(curve.history, curve.states.residuals) for name, curve in curves.items()}
    rmse = {name: rmse_table(curve.history, curve.states.residuals) for name, curve in curves.items()}
    return {
        "factors": stacked("curve", {name: _factor_table(curve) for name, curve in curves.items()}),
        "residuals": stacked("curve", residuals),
        "rmse": stacked("curve", rmse),
        "last_curve": stacked("curve", {name: _last_curve(curve) for name, curve in curves.items()}),
    }


FACTOR_LINES = tuple(f"{factor}_pct" for factor in FACTORS)
RESIDUAL_CHART = Chart("Fitting error", "rmse", "date", "bp", lines=("rmse_bp",), panels="curve")
CHARTS = (
    Chart("Smoothed factors", "factors", "date", "%", lines=FACTOR_LINES, panels="curve"),
    Chart("Last curve", "last_curve", "tenor", "%", lines=("fitted_pct",), points=("observed_pct",), panels="curve"),
    RESIDUAL_CHART,
)
