"""Where reverse stress gets its equally likely moves, and the dated ones that its answer is compared with."""

from functools import reduce
from typing import Any

import numpy as np
import orjson

from app.engine.context import Context, Finished
from app.engine.factor_models import factor_model
from app.engine.scenarios import generation as shocks
from app.engine.scenarios.shock import Shock
from app.engine.scenarios.unshocked import exchange_histories, unshocked
from app.kinds.risk.reverse.schemas import ReverseStressRequest
from app.kinds.shocks.historical import HistoricalShock
from models.arrays import PERCENT
from models.curves.history import between
from models.curves.interpolation import union
from models.errors import InputError, Notice
from models.market import Market
from models.pricing.book import Book
from models.shocks.scenarios import Move, Scenarios
from models.shocks.windows import Windows, windows


def _matched(stored: list[str], wanted: list[str], sources: dict[str, str], what: str) -> dict[str, str]:
    """The stored curve for each wanted curve that has one."""
    if stored == ["default"] and len(wanted) == 1 and not sources:
        return {wanted[0]: "default"}
    found = {name: sources.get(name, name) for name in wanted if sources.get(name, name) in stored}
    if lacking := [name for name in wanted if name not in found and (name in sources or not found)]:
        raise InputError(
            f"The {what} has no curve for {', '.join(lacking)}. Its curves are: {', '.join(stored)}. Use the same "
            "names, or match them in `sources`."
        )
    return found


def _history(settings: dict[str, Any], wanted: list[str], book: Book, context: Context) -> HistoricalShock:
    stored = list(context.dataset(settings["dataset"], "curves").curves)
    sources = _matched(stored, wanted, settings.get("sources") or {}, "dataset")
    fields = {key: settings.get(key) for key in ("dataset", "horizon", "start", "end")}
    fields["more_datasets"] = exchange_histories(book, context)
    return HistoricalShock(kind="historical", method="absolute", curves=list(sources), sources=sources, **fields)


def _fitted(
    request: ReverseStressRequest, fit: Finished, market: Market, wanted: list[str], context: Context
) -> Scenarios:
    """Each window's change of the fit's factors, flat outside the tenors that were fitted."""
    assert request.horizon is not None
    result, table = fit.result, fit.tables["factors"]
    rate_curves = [name for name in wanted if not market.curves[name].is_credit] or wanted
    sources = _matched(list(result["curves"]), rate_curves, request.sources, "fit")
    rows = {name: np.asarray(table["curve"]) == source for name, source in sources.items()}
    dates = reduce(np.intersect1d, [table["date"][own] for own in rows.values()])
    found, notices = windows(dates[between(dates, request.start, request.end)], request.horizon)
    context.warn(*(Notice(**warning) for warning in fit.outcome["warnings"]), *notices)
    if later := int((found.ends > np.datetime64(market.as_of)).sum()):
        message = f"{later} windows end after the valuation date, {market.as_of}. Set `end` to leave them out."
        context.warn(Notice("look_ahead", message))
    moves = {}
    for name, source in sources.items():
        model, tenors = (
            factor_model(result["model"], result["curves"][source]["decay"]),
            np.array(result["curves"][source]["tenors"]),
        )
        grid = union(market.rate_curve(name).tenors, tenors)
        context.admit(len(found), grid.size * len(sources))
        factors = np.column_stack([table[f"{factor}_pct"][rows[name]] for factor in model.factors]) * PERCENT
        before, after = (
            factors[np.searchsorted(table["date"][rows[name]], ends)] for ends in (found.starts, found.ends)
        )
        moves[name] = Move(grid, (after - before) @ model.loadings(np.clip(grid, tenors[0], tenors[-1])).T, model)
    details = {"start": found.starts.astype(str).tolist(), "end": found.ends.astype(str).tolist()}
    return Scenarios([""] * len(found), moves, details=details)


def _last_part(shock: Shock) -> Shock:
    return shock.shocks[-1] if isinstance(shock, shocks.CombinedShock) else shock


def _one_shock(shock: Shock, market: Market, context: Context, pointer: str) -> Scenarios:
    try:
        shocks.check_shocks([shock], market, context)
        return shocks.generate_all([shock], market, context)[0].scenarios
    except InputError as error:
        error.pointer = pointer + (error.pointer or "").removeprefix("/shocks/0")
        raise


def check_source(request: ReverseStressRequest, market: Market, context: Context) -> None:
    for name in (*(request.curves or ()), *request.sources):
        market.curve(name)
    if request.fit:
        try:
            context.fit(request.fit, "factors")
        except InputError as error:
            cure = "For a dns fit, give a `simulated` shock in `shock`."
            raise InputError(f"{error} {cure}", pointer="/fit") from error
    if request.dataset:
        context.dataset(request.dataset, "curves")
    if request.shock and not (shocks.draws(request.shock) or vars(_last_part(request.shock)).get("paths")):
        kinds = ", ".join(name for name, kind in shocks.KINDS.items() if kind.draws)
        raise InputError(
            f"The scenarios of this {_last_part(request.shock).kind} shock are not equally likely draws, so they give "
            f"no distribution. Use one of: {kinds}, or a spillover with `paths`.",
            pointer="/shock",
        )


def draws_of(request: ReverseStressRequest, book: Book, context: Context) -> Scenarios:
    """Equally likely moves of what matters. Curves that the book ignores would add dimensions, and nothing else."""
    market = book.market
    order = request.constraints.order if request.constraints else []
    named = request.curves or [*book.curves, *(name for pair in order for name in (pair.lower, pair.upper))]
    wanted = [name for name in market.curves if name in named]
    if not book.curves and book.foreign:
        raise InputError("The portfolio depends on no curve, only on exchange rates. Stress it with an `fx` shock.")
    if not book.curves:
        raise InputError("Nothing in the portfolio has a payment left, so no move changes its value.")
    if request.shock:
        draws = _one_shock(request.shock, market, context, "/shock")
        if not shocks.draws(request.shock):  # a spillover's paths follow its means
            draws = draws.take(slice(-vars(_last_part(request.shock))["paths"], None))
    elif request.fit:
        draws = _fitted(request, context.fit(request.fit, "factors"), market, wanted, context)
    else:
        draws = _one_shock(_history(vars(request), wanted, book, context), market, context, "")
    if still := [name for name in wanted if name not in draws.moves]:
        if request.curves or not draws.moves.keys() & book.curves:
            raise InputError(
                f"The draws do not move {', '.join(still)}. They move: {', '.join(draws.moves) or 'no curve'}."
            )
        cure = " A `shock` from history also replays the market's more_datasets." * (request.shock is None)
        context.warn(Notice("curve_not_shocked", f"The draws do not move {', '.join(still)}, which stay still.{cure}"))
    if not {*wanted} & {*book.curves}:
        raise InputError(f"`curves` names none that the book uses: {', '.join(book.curves)}.", pointer="/curves")
    if fixed := [name for name in book.surfaces if name not in draws.surfaces]:
        message = (
            f"The volatilities of {', '.join(fixed)} stay still. A `shock` from history, or with `linked`, moves them."
        )
        context.warn(Notice("surface_not_shocked", message))
    if draws.spreads:
        message = "The search moves curves, surfaces and currencies. It leaves out the shock to positions' own spreads."
        context.warn(Notice("risk_not_shocked", message))
    kept = draws.only(wanted, book.surfaces, book.foreign)
    context.warn(*unshocked(kept, book))
    return kept


def dated_moves(
    request: ReverseStressRequest, draws: Scenarios, book: Book, context: Context
) -> tuple[Scenarios, Windows] | None:
    """History's moves of the same curves: the draws if they have dates, or else those behind the shock."""
    history = draws
    if request.shock and (request.dataset or "start" not in draws.details or "mirrored" in draws.details):
        settings = vars(request) if request.dataset else vars(_last_part(request.shock))
        if settings["kind"] == "filtered":  # which uses nothing after the valuation date
            settings = settings | {"end": settings["end"] or book.market.as_of}
        if settings.get("fit"):
            fitted = orjson.loads(context.job("fits", settings["fit"]).request_json)
            settings = fitted | {key: value for key, value in settings.items() if value is not None}
        try:
            if not (settings.get("dataset") and settings.get("horizon")):
                raise InputError("The shock has no dataset and horizon.")
            history = _one_shock(_history(settings, list(draws.moves), book, context), book.market, context, "")
            if lacking := draws.moves.keys() - history.moves.keys():
                raise InputError(f"The dataset has no history for {', '.join(sorted(lacking))}.")
        except InputError as error:
            if request.dataset:
                raise
            context.warn(Notice("no_history", f"No nearest dates are given. {error} Set `dataset` and `horizon`."))
            return None
    return history, Windows(*(np.array(history.details[key], dtype="datetime64[D]") for key in ("start", "end")))
