"""VaR paths as tables and charts."""

import numpy as np

from app.engine.kind import Chart, Table
from app.engine.statistics import TestResult
from app.kinds.tail.inputs import Returns
from models.tail.inference import Verdict
from models.tail.risk import Risk, exceptions

_UNITS = {"series": "the series' unit", "percent": "percent", "currency": "reporting currency"}


def test_result(verdict: Verdict) -> TestResult:
    return TestResult(
        statistic=verdict.statistic,
        p_value=verdict.p_value,
        degrees_of_freedom=verdict.degrees_of_freedom,
        note=verdict.note,
    )


def risk_table(returns: Returns, paths: list[tuple[float, Risk]]) -> Table:
    """A row for each day of each (level, path). `loss` is minus the return, to be read against `var`."""
    days, count = len(returns.values), len(paths)
    values = np.tile(returns.values, count)
    var = np.concatenate([risk.var[:days] for _, risk in paths])
    hits = exceptions(values, var)
    return {
        "level": np.repeat([level for level, _ in paths], days),
        "date": np.tile(returns.dates, count),
        "return": values,
        "loss": 0.0 - values,
        "var": var,
        "es": np.concatenate([np.full(days, np.nan) if risk.es is None else risk.es[:days] for _, risk in paths]),
        "exception": hits,
        "exception_loss": np.where(hits, -values, np.nan),
    }


def risk_chart(title: str, returns: Returns, risks: list[Risk], panels: str = "level") -> Chart:
    lines = ("var", "es") if any(risk.es is not None for risk in risks) else ("var",)
    unit = f"loss, in {_UNITS[returns.unit]}"
    return Chart(title, "risk", "date", unit, lines, ("loss", "exception_loss"), panels=panels)
