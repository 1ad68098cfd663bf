"""One market at one horizon: the shocks through `scenario_backtest`, and the yardsticks by plain arithmetic."""

from dataclasses import dataclass
from pathlib import Path
from statistics import NormalDist
from tempfile import TemporaryDirectory
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from app.engine.context import Context
from app.engine.fields import Sampled
from app.kinds.shocks.replay.companions import whole_changes
from app.store.records import Caller, Workspace
from models.arrays import Dates, Matrix
from models.shocks import reference
from models.shocks.scenarios import Move
from models.shocks.windows import windows
from models.tail.risk import exceptions, tick_losses
from tests.service import Api

LEVEL, HORIZONS, END = 0.99, (1, 10), "2024-12-31"
PLAIN_WINDOW, SLOW_EVERY, FIT_START, HARD_YEAR = 250, 50, "2004-01-01", 2022
MARKETS = {  # the file, how it is quoted, and the first date tested
    "US": ("tidy/us_par_daily.csv", "par", "2009-01-01"),
    "Euro": ("raw/ea_ecb_aaa_spot_1-30y.csv", "zero", "2009-01-01"),
    "UK": ("tidy/uk_zero_daily.csv", "zero", "2020-01-01"),
    "Japan": ("raw/jp_mof_jgbcme_all.csv", "zero", "2009-01-01"),
}


@dataclass(frozen=True)
class Score:
    """Over all the reference books."""

    periods: int
    share: float  # of periods that passed the VaR
    hard_share: float  # the same in `HARD_YEAR`
    worst_share: float  # the same of the one book that passed it most
    loss: float  # tick loss, over plain history's


Scores: TypeAlias = dict[tuple[int, str], dict[str, Score]]


def _rolled(api: Api, request: dict[str, Any], shocks: list[dict[str, Any]]) -> pd.DataFrame:
    job = api.job("analyses", request | {"kind": "scenario_backtest", "shocks": shocks, "simulations": 0})
    return pd.DataFrame(api.table(job, "risk"))


def _past(api: Api, dataset: str, horizon: int) -> tuple[Dates, Matrix]:
    """The end of every window, and each reference book's P&L over it."""
    context = Context(Workspace(api.database, Caller()), api.settings)
    (history,) = context.quotes(Sampled(dataset=dataset, end=END)).values()
    over = windows(history.quotes.dates, horizon)[0]
    return over.ends, reference.pnl_bp(Move(history.quotes.tenors, whole_changes(history, over)))


def _yardsticks(ends: Dates, pnl: Matrix, days: Dates) -> dict[str, Matrix]:
    recent = np.array([pnl[row - PLAIN_WINDOW : row] for row in np.searchsorted(ends, days, side="right")])
    return {
        "plain": -np.sort(recent, axis=1)[:, int(PLAIN_WINDOW * (1 - LEVEL))],
        "normal": NormalDist().inv_cdf(LEVEL) * np.sqrt((recent**2).mean(axis=1)),
    }


def _series_models(api: Api, ends: Dates, pnl: Matrix, count: int) -> dict[str, Matrix]:
    """Models of one book's daily P&L, which draw no scenarios."""
    dataset = api.upload_arrays(ends, series=dict(zip(reference.NAMES, pnl.T, strict=True)), kind="series")["id"]
    models = [{"kind": kind, "name": kind} for kind in ("caviar", "care")]
    request = {"kind": "backtest", "dataset": dataset, "models": models, "level": LEVEL, "simulations": 0}
    request |= {"forecasts": count, "refit_every": SLOW_EVERY}
    tables = [
        pd.DataFrame(api.table(api.job("analyses", request | {"series": book}), "risk")) for book in reference.NAMES
    ]
    return {
        one["name"]: np.array([table["var"][table["model"] == one["name"]] for table in tables]).T for one in models
    }


def score(market: str, horizon: int) -> dict[str, Score]:
    file, quote, start = MARKETS[market]
    with TemporaryDirectory() as home:
        api = Api(Path(home))
        dataset = api.upload_real(file, quote=quote)["id"]
        fit = api.job("fits", {"kind": "dns", "dataset": dataset, "start": FIT_START, "end": start})["id"]
        request, past = {"dataset": dataset, "start": start, "end": END}, {"dataset": dataset, "horizon": horizon}
        quick = _rolled(
            api, request, [past | {"kind": "filtered"}, {"kind": "simulated", "fit": fit, "horizon": horizon}]
        )
        slow = _rolled(
            api, request | {"redraw_every": SLOW_EVERY}, [past | {"kind": kind} for kind in ("historical", "copula")]
        )
        rolled = dict(list(pd.concat([quick, slow]).groupby("model")))
        days, closes, pnl = (
            rolled["filtered"][name].to_numpy().reshape(len(reference.NAMES), -1).T for name in ("as_of", "date", "pnl")
        )
        var = {name: rows["var"].to_numpy().reshape(pnl.T.shape).T for name, rows in rolled.items()}
        ends, history = _past(api, dataset, horizon)
        var |= _yardsticks(ends, history, days[:, 0].astype("datetime64[D]"))
        if horizon == 1:
            var |= _series_models(api, ends, history, len(pnl))
        api.database.close()
    hard = np.array([day.startswith(str(HARD_YEAR)) for day in closes[:, 0]])
    plain = tick_losses(pnl, var["plain"], LEVEL).sum()
    return {
        name: Score(
            len(pnl),
            exceptions(pnl, own).mean(),
            exceptions(pnl, own)[hard].mean(),
            exceptions(pnl, own).mean(axis=0).max(),
            tick_losses(pnl, own, LEVEL).sum() / plain,
        )
        for name, own in var.items()
    }
