"""The `historical` shock: what the curves did then, replayed on today's."""

from datetime import date
from functools import lru_cache
from typing import Any, Literal

import numpy as np
from pydantic import Field

from app.engine.context import Context
from app.engine.fields import Result
from app.engine.kind import Generated, Priced, ShockKind
from app.kinds.shocks import history, smoothing
from app.kinds.shocks.replay.shifts import Coverage
from models.factors.loadings import ModelName
from models.market import Market
from models.shocks.windows import Windows


class HistoricalShock(history.HistoryShock):
    """Every window of a horizon, or one dated episode. All curves move over the same dates."""

    kind: Literal["historical"]


class WindowDates(Coverage):
    start: date | None = Field(default=None, description="The first date of the historical change.")
    end: date | None = Field(default=None, description="Its last date.")


class HistoricalReport(Result):
    models: dict[str, ModelName] = Field(description="Each curve's factor model; empty for the other methods.")


def dated(windows: Windows) -> tuple[list[str], dict[str, list[Any]]]:
    """A label for each window, and its dates as a scenario's details."""
    starts, ends = (dates.astype(np.int64).tolist() for dates in (windows.starts, windows.ends))
    texts = list(map(_texts, starts, ends))
    labels, firsts, lasts = ([one[part] for one in texts] for part in range(3))
    return labels, {"start": firsts, "end": lasts}


@lru_cache(maxsize=2**14)
def _texts(start: int, end: int) -> tuple[str, str, str]:
    """A backtest asks for nearly the same windows on each of its dates."""
    first, last = (str(np.datetime64(day, "D")) for day in (start, end))
    return f"{first}/{last}", first, last


def generate(shock: HistoricalShock, market: Market, context: Context) -> Generated:
    measured, shifts = history.replay(shock, market, context)
    labels, details = dated(measured.windows)
    names = [shock.name] if shock.horizon is None and shock.name else shock.names(labels)
    report = HistoricalReport(models={name: model.name for name, model in measured.models.items()})
    return Generated(shifts.scenarios(names, market, context, details), report)


def review(shock: HistoricalShock, priced: Priced, context: Context) -> None:
    # A stored set may come from a release in which the factor method needed no asking for.
    fitted = priced.report and priced.report.get("models")
    smoothing.review(shock.model_copy(update={"method": "factor"}) if fitted else shock, priced, context)


EXAMPLE = {"kind": "historical", "dataset": "example-curves", "horizon": 10, "step": 10}
KINDS = (
    ShockKind(
        HistoricalShock,
        generate,
        EXAMPLE,
        check=history.check,
        review=review,
        draws=True,
        details=WindowDates,
        report=HistoricalReport,
    ),
)
