"""The `sensitivities` analysis: a book's risk by bucket and factor, and where a scenario's P&L comes from."""

from typing import Any

import numpy as np

from app.engine.context import Context
from app.engine.factor_models import decay_of, factor_model
from app.engine.kind import Chart, JobKind, Outcome, Table
from app.engine.market import build_market
from app.engine.portfolio.book import build_book, market_for, place
from app.engine.runs import pricing
from app.engine.runs.jobs import scenarios_of
from app.engine.runs.requests import ScenarioSource
from app.engine.scenarios.generation import check_shocks
from app.engine.scenarios.scenario_set import ScenarioSet
from app.engine.tables import stacked
from app.kinds.risk.attributed import FX, VOLATILITY, explain, factor_rows, from_rows, require_finite
from app.kinds.risk.sensitivities.ageing import AgedBook, age_book, years_to
from app.kinds.risk.sensitivities.schemas import (
    Ageing,
    AttributedScenario,
    Buckets,
    CurveSensitivities,
    FactorRisk,
    SensitivitiesRequest,
    SensitivitiesResult,
)
from models.arrays import Index, Vector, no_progress
from models.curves.bootstrap import NoSolution
from models.curves.tenors import to_label
from models.errors import InputError, LimitError, Notice
from models.factors.loadings import FactorModel
from models.market import Market
from models.pricing.book import Book
from models.risk import sensitivities
from models.risk.attribution import VALUATIONS_PER_PART
from models.risk.sensitivities import Ladder

MAX_KEYS = 200  # of one curve; also the most pillars that are bootstrapped again for each bump


def _scenarios(request: SensitivitiesRequest, context: Context) -> ScenarioSet:
    if request.market is not None and request.shocks is None:
        return ScenarioSet(build_market(request.market, context), [])
    source = ScenarioSource.model_construct(
        market=request.market, shocks=request.shocks, scenario_set=request.scenario_set
    )
    return scenarios_of(source, request.portfolio, context)[0]


def check(request: SensitivitiesRequest, context: Context) -> None:
    factor_model(request.model, request.decay)
    if len(request.keys or ()) > MAX_KEYS:
        raise LimitError(f"There are {len(request.keys or ())} keys, and the limit is {MAX_KEYS}.", pointer="/keys")
    market = (
        market_for(request.market, request.portfolio, context)
        if request.market
        else _scenarios(request, context).market
    )
    check_shocks(request.shocks or [], market, context)
    place(request.portfolio, market, context)
    if request.age_to is not None:
        years_to(request.age_to, market)


def _keys(request: SensitivitiesRequest, market: Market, name: str) -> Vector:
    keys = np.sort(request.keys) if request.keys else market.pillars(name)
    if keys.size > MAX_KEYS:
        raise LimitError(f"Curve {name!r} would have {keys.size} buckets, and the limit is {MAX_KEYS}. Set `keys`.")
    return keys


def _par(book: Book, name: str, keys: Vector, context: Context) -> Ladder | None:
    curve = book.market.curves[name]
    if curve.is_credit:
        return None
    if curve.tenors.size > MAX_KEYS:
        cause = f"it has {curve.tenors.size} pillars, and the limit is {MAX_KEYS}."
    else:
        try:
            return sensitivities.par_ladder(book, name, keys)
        except NoSolution as failure:
            cause = str(failure)
    context.warn(Notice("par_risk_left_out", f"Curve {name!r} has no par sensitivities: {cause}"))
    return None


def _buckets(keys: Vector, ladder: Ladder) -> Buckets:
    return Buckets(tenors=keys.tolist(), dv01=ladder.dv01.tolist(), convexity=ladder.convexity.tolist())


def _curves(
    request: SensitivitiesRequest, book: Book, model: FactorModel, context: Context
) -> tuple[dict[str, CurveSensitivities], dict[str, Table]]:
    names = list(dict.fromkeys([*book.curves, *sensitivities.par_curves(book)]))
    all_keys = {name: _keys(request, book.market, name) for name in names}
    bumps = sensitivities.VALUATIONS_PER_BUCKET * sum(2 * keys.size + len(model.factors) for keys in all_keys.values())
    context.limit(bumps * len(book), "positions × bumps", "valuations")
    curves, buckets, factors = {}, dict[str, Table](), dict[str, Table]()
    for done, (name, keys) in enumerate(all_keys.items(), 1):
        zero, par = sensitivities.key_rate_ladder(book, name, keys), _par(book, name, keys, context)
        shapes = sensitivities.factor_ladder(book, name, model)
        curves[name] = CurveSensitivities(
            dv01=book.risk[name].by_position.sum() if name in book.risk else 0.0,
            convexity=zero.convexity.sum(),
            key_rate=_buckets(keys, zero),
            par=_buckets(keys, par) if par else None,
            factors={
                factor: FactorRisk(dv01=dv01, convexity=convexity)
                for factor, dv01, convexity in zip(model.factors, shapes.dv01, shapes.convexity, strict=True)
            },
        )
        lacking = np.full(keys.size, np.nan)
        buckets[name] = {
            "key": [to_label(key) for key in keys],
            "tenor": keys,
            "key_rate_dv01": zero.dv01,
            "par_dv01": par.dv01 if par else lacking,
            "key_rate_convexity": zero.convexity,
            "par_convexity": par.convexity if par else lacking,
        }
        factors[name] = {"factor": list(model.factors), "dv01": shapes.dv01, "convexity": shapes.convexity}
        context.progress(0.5 * done / len(names))
    return curves, {"buckets": stacked("curve", buckets), "factors": stacked("curve", factors)} if names else {}


def _chosen(request: SensitivitiesRequest, book: Book, scenarios: ScenarioSet, context: Context) -> Index:
    if request.scenarios is None:
        if len(scenarios) > request.worst and "worst" not in request.model_fields_set:
            message = f"Of {len(scenarios):,} scenarios the {request.worst} worst are attributed. Set `worst` for more."
            context.warn(Notice("scenarios_left_out", message))
        return np.argsort(pricing.price(book, scenarios, context), kind="stable")[: request.worst]
    rows = {name: row for row, name in enumerate(scenarios.names)}
    for name in request.scenarios:
        if name not in rows:
            known = ", ".join(map(repr, scenarios.names[:6])) + (", ..." if len(rows) > 6 else "")
            raise InputError(f"There is no scenario {name!r}. The names are: {known}.", pointer="/scenarios")
    return np.array([rows[name] for name in dict.fromkeys(request.scenarios)])


def _attribute(
    book: Book, aged: AgedBook | None, scenarios: ScenarioSet, rows: Index, model: FactorModel, context: Context
) -> tuple[list[AttributedScenario], dict[str, Table]]:
    parts = len(book.curves) * (len(model.factors) + 1) + len(book.surfaces) + len(book.foreign)
    context.limit(rows.size * len(book), "rows of P&L by scenario and position", "answer_values")
    context.limit(rows.size * len(book) * parts * VALUATIONS_PER_PART, "positions × bumps", "valuations")
    over_time = {"carry": aged.carry, "roll_down": aged.roll_down} if aged else {}
    totals = {key: float(amounts.sum()) for key, amounts in over_time.items()}
    results, by_factor, by_position = [], list[dict[str, Any]](), dict[str, Table]()
    for done in range(rows.size):
        _, _, scenario = next(scenarios.pick(rows[done : done + 1]))
        name = scenario.names[0]
        split, found = explain(book, scenario, model, context)
        for _, pricer in book.pricers:
            context.warn(*pricer.notices(scenario))
        results.append(
            AttributedScenario(
                name=name,
                pnl=found.total + sum(totals.values()),
                move_pnl=found.total,
                carry=totals.get("carry"),
                roll_down=totals.get("roll_down"),
                **dict(split),
            )
        )
        others = totals | {"unexplained": found.unexplained}
        rest = [{"curve": "", "factor": key, "change_bp": np.nan, "pnl": pnl} for key, pnl in others.items()]
        by_factor += [{"scenario": name} | row for row in factor_rows(found, model) + rest]
        moved = book.position_pnl(scenario)[0]
        by_position[name] = {
            "id": list(book.ids),
            "pnl": moved + sum(over_time.values()),
            "move_pnl": moved,
            **over_time,
        }
        context.progress(0.5 + 0.5 * (done + 1) / rows.size)
    summary = from_rows({"scenario": one.name, "pnl": one.pnl} | _stack(one, book) for one in results)
    return results, {
        "scenarios": summary,
        "attribution": from_rows(by_factor),
        "position_attribution": stacked("scenario", by_position),
    }


def _stack(scenario: AttributedScenario, book: Book) -> dict[str, float]:
    over_time = {"carry": scenario.carry, "roll_down": scenario.roll_down}
    factors = {key: value for key, value in scenario.by_factor.items() if key not in (VOLATILITY, FX)}
    factors[VOLATILITY] = sum(scenario.by_surface.values())
    if book.foreign:
        factors[FX] = sum(scenario.by_currency.values())
    return factors | {key: value for key, value in over_time.items() if value is not None}


def _ageing(aged: AgedBook) -> Ageing:
    later = pricing.base_risk(aged.book)
    return Ageing(
        years=aged.years,
        carry=aged.carry.sum(),
        roll_down=aged.roll_down.sum(),
        pnl=aged.carry.sum() + aged.roll_down.sum(),
        funding=aged.funding.sum(),
        cash=aged.cash.sum(),
        value=later["value"],
        dv01=later["dv01"],
    )


def _charts(tables: dict[str, Table], money: str) -> list[Chart]:
    charts = []
    if "buckets" in tables:
        charts += [
            Chart(
                "DV01 by bucket",
                "buckets",
                "key",
                f"{money} per bp",
                bars=("key_rate_dv01", "par_dv01"),
                panels="curve",
            ),
            Chart("DV01 by factor", "factors", "factor", f"{money} per bp", bars=("dv01",), panels="curve"),
            Chart(
                "Convexity by bucket",
                "buckets",
                "key",
                f"{money} per bp²",
                bars=("key_rate_convexity",),
                panels="curve",
            ),
        ]
    if summary := tables.get("scenarios"):
        parts = tuple(key for key, values in summary.items() if key not in ("scenario", "pnl") and np.any(values))
        charts.append(Chart("P&L by source", "scenarios", "scenario", money, points=("pnl",), bars=parts))
    return charts


def run(request: SensitivitiesRequest, context: Context) -> Outcome:
    whole, context.progress = context.progress, no_progress
    scenarios = _scenarios(request, context)
    context.progress = whole
    model, book = factor_model(request.model, request.decay), build_book(request.portfolio, scenarios.market, context)
    require_finite(book)
    base = pricing.base_risk(book)
    curves, tables = _curves(request, book, model, context)
    rate_curves = [name for name in book.curves if not book.market.curves[name].is_credit]
    positions = pricing.position_table(book) | {"convexity": sensitivities.parallel_convexity(book, rate_curves)}
    aged, attributed = None, list[AttributedScenario]()
    if request.age_to is not None:
        aged = age_book(book, request.age_to)
        positions |= {"carry": aged.carry, "roll_down": aged.roll_down, "funding": aged.funding, "cash": aged.cash}
    tables["positions"] = positions
    if len(scenarios):
        shocked = aged.book if aged else book
        rows = _chosen(request, shocked, scenarios, context)
        attributed, more = _attribute(shocked, aged, scenarios, rows, model, context)
        tables |= more
    result = SensitivitiesResult(
        as_of=book.market.as_of,
        currency=base["currency"],
        value=base["value"],
        coverage=book.standing["coverage"],
        dv01=base["dv01"],
        convexity=positions["convexity"].sum(),
        cs01=base.get("cs01"),
        model=model.name,
        decay=decay_of(model),
        curves=curves,
        fx_exposure=sensitivities.fx_exposures(book),
        ageing=_ageing(aged) if aged else None,
        scenarios=attributed,
    )
    return Outcome(result, tables, charts=_charts(tables, base["currency"] or "amount"))


EXAMPLE = {
    "kind": "sensitivities",
    "name": "example-sensitivities",
    "market": {"dataset": "example-curves"},
    "portfolio": "example-portfolio",
    "shocks": [{"kind": "irrbb", "regime": "bcbs_2016"}],
    "age_to": "3M",
}
KINDS = (JobKind(SensitivitiesRequest, SensitivitiesResult, run, EXAMPLE, check),)
