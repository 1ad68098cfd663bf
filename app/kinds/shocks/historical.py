"""The `historical` shock: what the curves did then, replayed on today's."""

from datetime import date
from typing import Literal

from pydantic import Field

from app.engine.context import Context
from app.engine.fields import Result
from app.engine.kind import Generated, ShockKind
from app.kinds.shocks import history
from models.factors.loadings import ModelName
from models.market import Market
from models.shocks.scenarios import Scenarios


class HistoricalShock(history.HistoryShock):
    """Every window of a horizon, or one dated episode. All curves move over the same dates."""

    kind: Literal["historical"]


class WindowDates(Result):
    start: date | None = Field(default=None, description="The first date of the historical change.")
    end: date | None = Field(default=None, description="Its last date.")


class HistoricalReport(Result):
    models: dict[str, ModelName] = Field(description="Each curve's factor model; empty for the other methods.")


def generate(shock: HistoricalShock, market: Market, context: Context) -> Generated:
    measured = history.measure(shock, market, context)
    starts, ends = (dates.astype(str).tolist() for dates in (measured.windows.starts, measured.windows.ends))
    labels = [f"{start}/{end}" for start, end in zip(starts, ends, strict=True)]
    names = [shock.name] if shock.horizon is None and shock.name else shock.names(labels)
    scenarios = Scenarios(
        names, history.moves(shock, measured, market, context), details={"start": starts, "end": ends}
    )
    return Generated(scenarios, HistoricalReport(models={name: model.name for name, model in measured.models.items()}))


EXAMPLE = {"kind": "historical", "dataset": "example-curves", "horizon": 10, "step": 10}
KINDS = (
    ShockKind(
        HistoricalShock, generate, EXAMPLE, check=history.plan, draws=True, details=WindowDates, report=HistoricalReport
    ),
)
