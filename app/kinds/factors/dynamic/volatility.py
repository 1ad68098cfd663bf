"""The quotes that a fit's scenarios take their volatility from."""

from collections.abc import Sequence
from datetime import date
from typing import Annotated, Literal, TypeAlias

import numpy as np
import orjson
from pydantic import Field

from app.engine.context import Context, Finished
from app.engine.fields import Sampled
from models.arrays import BP
from models.curves.history import History, between
from models.curves.interpolation import SAME_TENOR
from models.errors import Notice
from models.factors.dynamic.clock import usual_gap
from models.factors.dynamic.recent import MIN_DATES, Recent
from models.market import Market

_REVISED = 5 * BP  # the most by which two datasets of one curve usually differ

Volatility: TypeAlias = Annotated[
    Literal["recent", "fitted"],
    Field(
        description="`recent`: that of the quotes' latest changes, residuals included. `fitted`: the model's own, "
        "which is an average over the fit's dates."
    ),
]


def _carried_on(name: str, known: History, datasets: Sequence[str], as_of: date, context: Context) -> History:
    """With the later quotes, up to `as_of`, of the first dataset that continues this very curve."""
    for reference in datasets:
        if context.workspace.get("datasets", reference).kind != "curves":
            continue
        dataset = context.dataset(reference, "curves")
        curve, rows = dataset.curves.get(name), between(dataset.dates, known.dates[-1].item(), as_of)
        if curve is None or curve.quote == "cds" or np.isnan(curve.values[rows][1:]).all():
            continue
        newer = context.histories(Sampled(dataset=reference, start=known.dates[-1].item(), end=as_of), [name])[name]
        theirs, ours = np.nonzero(np.abs(newer.tenors[:, None] - known.tenors) <= SAME_TENOR)
        rates = np.full((newer.dates.size, known.tenors.size), np.nan)
        rates[:, ours] = newer.rates[:, theirs]
        # Another market may go by the same name, and another pace would pass for the fit's steps.
        gaps = np.abs(rates[0] - known.rates[-1])
        same = newer.dates[0] == known.dates[-1] and np.mean(gaps <= _REVISED) > np.mean(gaps > _REVISED)
        if same and 0.5 <= usual_gap(newer.dates) / usual_gap(known.dates) <= 4:
            dates = np.concatenate([known.dates, newer.dates[1:]])
            return History(dates, known.tenors, np.vstack([known.rates, rates[1:]]))
    return known


def recent_on(
    market: Market, fit: Finished, histories: dict[str, History], context: Context, *, shared: bool = False
) -> Recent:
    """The fit's `histories` as they stood on the valuation date: cut there, or carried on to it."""
    today, found = np.datetime64(market.as_of), []
    # A valuation date before the fit's first dates has no past, and takes those.
    earliest = max(one.dates[: 3 * MIN_DATES][-1] for one in histories.values())
    for name, known in histories.items():
        if known.dates[-1] < today:
            datasets = [
                one for one in (market.source, *market.datasets, orjson.loads(fit.request_json)["dataset"]) if one
            ]
            known = _carried_on(name, known, datasets, market.as_of, context)
        found.append(known.rows(known.dates <= max(today, earliest)))
    recent = Recent.of(found, shared=shared)
    if (today - recent.dates[-1]).astype(int) > max(10, 1.5 * usual_gap(recent.dates)):
        message = (
            f"The volatility is that of {recent.dates[-1]}, long before the valuation date, {market.as_of}. Take the "
            "market from a dataset that holds the dates between, or fit again."
        )
        context.warn(Notice("stale_volatility", message))
    return recent
