"""The `cross_curve` fit."""

from collections.abc import Iterator
from datetime import date
from functools import partial
from typing import Literal

import numpy as np
from pydantic import Field

from app.engine.context import Context, choose
from app.engine.fields import Result, Sampled, percent
from app.engine.kind import Chart, JobKind, Outcome, Table
from app.engine.parts import Piece, divide
from app.engine.tables import stacked
from app.kinds.crosscurve.fit.request import MAX_CURVES, CrossCurveRequest
from app.kinds.crosscurve.matrices import covariate_names, of_regression
from app.kinds.crosscurve.state import to_state
from app.kinds.factors.dynamic.inputs import zero_curves
from models.arrays import BP, Matrix
from models.crosscurve import model as crosscurve
from models.crosscurve.assembly import check_curves
from models.crosscurve.cointegration import JohansenOptions, bootstrap_rank
from models.crosscurve.conditional import Space
from models.crosscurve.disturbances import FACTORS
from models.crosscurve.joint import JointChanges, known_covariates
from models.crosscurve.model import CrossCurve
from models.crosscurve.system import System, Transmission
from models.curves.interpolation import union
from models.errors import InputError, Notice

HEADLINE_TENOR = 10.0


class CointegratedPair(Result):
    """One curve against the reference."""

    rank: int
    statistics: list[float] = Field(description="For the nulls of rank 0 to 5.")
    critical_values: list[float]
    vectors: list[list[float]] = Field(description="Each spread's weights: the reference's factors, then this curve's.")
    reversion: list[float] = Field(description="The share of each spread that is corrected in one observation.")
    bootstrap_rank: int | None = Field(
        default=None,
        description="As much of the rank as a test confirms that allows for volatile spells and fat tails.",
    )


class CrossCurveWindow(Result):
    start: date
    end: date
    dates: int
    decay: dict[str, float] = Field(description="Per year, by curve.")
    cointegration: dict[str, CointegratedPair]
    covariates: list[str]


class CovariateSummary(Result):
    name: str
    group: str
    country: str
    by_tenor: bool
    mean: float | None = Field(default=None, description="Over the fit's dates, of its mean over tenors; in its unit.")
    standard_deviation: float | None = None
    minimum: float | None = None
    maximum: float | None = None
    correlations: dict[str, float] = Field(default={}, description="With each covariate that shares its dates.")


class JointChangeSummary(Result):
    """The covariance of the curves' changes over the fit's horizon."""

    horizon: int
    shrinkage: float
    covariates_kept: list[str]
    held_out_gain: float | None = Field(
        description="Held-out log-likelihood a date over a constant covariance: of the kept covariates, or else of the "
        "best one turned down."
    )
    tenor: float = Field(description="Of the figures below, which hold on the last date.")
    volatility_bp: dict[str, float]
    spillovers: dict[str, dict[str, float]] = Field(description="For a move of one in the outer curve, each curve's.")


class CrossCurveResult(Result):
    """Tables: `factors` and `covariates` by date, and `errors` by tenor; with `published`, the `regressions` too."""

    transmission: Transmission
    factors: Literal["two_step", "kalman"]
    reference: str
    curves: list[str]
    tenors: list[float]
    dates: int
    baseline_rmse_bp: dict[str, float] = Field(
        description="By curve, how far the model misses the observed yields with no shock: the published transform's "
        "output, or for `conditional` the three-factor fit."
    )
    plain_rmse_bp: dict[str, float] = Field(description="By curve, of the three-factor fit.")
    covariates: list[CovariateSummary]
    windows: list[CrossCurveWindow]
    joint: JointChangeSummary | None = Field(description="For `conditional`.")
    converged: bool


def headline_column(system: System) -> int:
    """The tenor nearest ten years among those that the most curves quote."""
    counts = system.quoted.sum(axis=0)
    return int(np.where(counts == counts.max(), np.abs(system.tenors - HEADLINE_TENOR), np.inf).argmin())


def _bootstrap_ranks(model: CrossCurve, options: JohansenOptions, context: Context) -> Iterator[int]:
    """Of each pair in each window. A piece of the work is one of them."""
    pairs = [(system, pair) for system in model.systems for pair in system.pairs]

    def work(number: int) -> Piece:
        system, pair = pairs[number]
        return {"rank": bootstrap_rank(pair.levels(system.factors, system.reference), pair.rank, options)}

    return (piece["rank"] for piece in divide(context, len(pairs), work, context.stage(0.8, 1)))


def _window(system: System, confirmed: Iterator[int]) -> CrossCurveWindow:
    pairs = {
        system.curves[pair.curve]: CointegratedPair(
            rank=pair.rank,
            statistics=pair.statistics.tolist(),
            critical_values=pair.critical_values.tolist(),
            vectors=pair.vectors.T.tolist(),
            reversion=pair.reversion.tolist(),
            bootstrap_rank=next(confirmed),
        )
        for pair in system.pairs
    }
    return CrossCurveWindow(
        start=system.dates[0].item(),
        end=system.dates[-1].item(),
        dates=system.dates.size,
        decay=_by_curve(system, system.decays),
        cointegration=pairs,
        covariates=[label.name for label in system.labels],
    )


def _rank_doubts(windows: list[CrossCurveWindow]) -> list[Notice]:
    doubts = [
        f"{name} from {window.start} ({pair.rank} against {pair.bootstrap_rank})"
        for window in windows
        for name, pair in window.cointegration.items()
        if pair.bootstrap_rank != pair.rank
    ]
    message = (
        f"Johansen's tables give a higher cointegration rank than a bootstrap confirms for {', '.join(doubts)}. They "
        "assume a steady volatility, and find relations too often without it, so these spreads may be spurious."
    )
    return [Notice("rank_doubtful", message)] if doubts else []


def _covariates(model: CrossCurve) -> list[CovariateSummary]:
    windows = [
        dict(zip(one.labels, one.covariates().mean(axis=1).T, strict=True)) for one in model.systems if one.labels
    ]
    summaries = []
    for label in model.labels:
        mine = [window for window in windows if label in window]
        values, correlations = np.concatenate([window[label] for window in mine]), {}
        for other in model.labels:
            both = [(window[label], window[other]) for window in mine if other in window]
            if both and np.ptp(pair := np.hstack(both), axis=1).all():
                correlations[other.name] = float(np.corrcoef(pair)[0, 1])
        figures = {"mean": values.mean(), "minimum": values.min(), "maximum": values.max()}
        summaries.append(
            CovariateSummary(**vars(label), **figures, standard_deviation=values.std(), correlations=correlations)
        )
    return summaries


def _by_curve(system: System, values: Matrix) -> dict[str, float]:
    return dict(zip(system.curves, values.tolist(), strict=True))


def _joint(model: CrossCurve, joint: JointChanges) -> JointChangeSummary:
    system = model.last
    space = Space.of(system, joint, system.tenors[[headline_column(system)]])
    factors = joint.covariance(known_covariates(system, model.options)[-1])
    yields = space.to_yields @ space.covariance(factors) @ space.to_yields.T
    return JointChangeSummary(
        horizon=joint.horizon,
        shrinkage=joint.shrinkage,
        covariates_kept=[system.labels[column].name for column in joint.kept],
        held_out_gain=joint.held_out_gain,
        tenor=space.tenors[0],
        volatility_bp=_by_curve(system, np.sqrt(yields.diagonal()) / BP),
        spillovers={name: _by_curve(system, yields[at] / yields[at, at]) for at, name in enumerate(system.curves)},
    )


def _regressions(model: CrossCurve) -> Table:
    """A row for each entry of each tenor's baseline (in bp²) and loadings (bp for one unit of the covariate)."""
    rows = []
    for system, estimates in zip(model.systems, model.estimates, strict=True):
        covariates = covariate_names(model, system, estimates)
        for tenor, found in zip(system.tenors.tolist(), estimates.regressions, strict=True):
            for matrix, _, columns, values in of_regression(system.curves, covariates, found):
                rows += [
                    (str(system.dates[0]), tenor, matrix, system.curves[curve], columns[column], float(value))
                    for (curve, column), value in np.ndenumerate(values)
                ]
    return dict(zip(("start", "tenor", "matrix", "curve", "column", "value"), zip(*rows, strict=True), strict=True))


def _tables(model: CrossCurve) -> dict[str, Table]:
    system, dates = model.last, model.dates
    factors = percent(np.concatenate([one.factors for one in model.systems]).T)
    rates = np.concatenate([one.rates for one in model.systems])
    plain = np.concatenate([one.yields(one.factors) for one in model.systems])
    baseline = plain if model.joint else np.concatenate([model.baseline(at) for at in range(len(model.systems))])
    errors = {
        f"{name}_rmse_bp": np.sqrt(((values - rates) ** 2).mean(axis=0)) / BP
        for name, values in (("plain", plain), ("baseline", baseline))
    }
    by_date: dict[str, Table] = {}
    by_tenor: dict[str, Table] = {}
    for curve, (name, own) in enumerate(zip(system.curves, system.quoted, strict=True)):
        by_date[name] = {"date": dates} | {f"{factor}_pct": factors[k, curve] for k, factor in enumerate(FACTORS)}
        by_tenor[name] = {"tenor": system.tenors[own]} | {key: value[curve, own] for key, value in errors.items()}
    tables = {"factors": stacked("curve", by_date), "errors": stacked("curve", by_tenor)}
    covariates: dict[str, Table] = {}
    for label in model.labels:
        having = [one for one in model.systems if label in one.labels]
        covariates[label.name] = {
            "date": np.concatenate([one.dates for one in having]),
            "value": np.concatenate([one.covariates()[:, :, one.labels.index(label)].mean(axis=1) for one in having]),
        }
    if covariates:
        tables["covariates"] = stacked("covariate", covariates)
    return tables | ({"regressions": _regressions(model)} if model.estimates else {})


def check(request: CrossCurveRequest, context: Context) -> None:
    quotes = {name: one.quotes for name, one in context.quotes(request, request.curves).items()}
    if len(quotes) > MAX_CURVES:
        raise InputError(f"The dataset has {len(quotes)} curves, and the limit is {MAX_CURVES}. Choose some `curves`.")
    check_curves(quotes, request.reference or next(iter(quotes)))
    for one in request.kalman.macro:
        choose(quotes, one.curves, "curve")
        context.series(Sampled(dataset=one.dataset), [one.series])
    width = max(len(quotes) ** 2, len(request.read_covariates(context)))
    tenors = max(union(*(one.tenors for one in quotes.values())).size, len(request.tenors or ()))
    dates = max(one.dates.size for one in quotes.values())
    context.limit(
        dates * tenors * max(width, tenors), "dates × tenors × pairs of curves or of tenors", "scenario_points"
    )


def run(request: CrossCurveRequest, context: Context) -> Outcome:
    check(request, context)
    histories = zero_curves(request, request.curves, None, context)
    reference = request.reference or next(iter(histories))
    options, macro = request.options(histories[reference].dates), partial(request.kalman.macro_of, context=context)
    covariates = request.read_covariates(context)
    model = crosscurve.fit(histories, reference, options, covariates, context.stage(0, 0.8), macro)
    confirmed = _bootstrap_ranks(model, options.johansen, context)
    windows = [_window(one, confirmed) for one in model.systems]
    context.warn(*model.notices, *model.missed_tenors(), *_rank_doubts(windows))
    system, tables = model.last, _tables(model)
    result = CrossCurveResult(
        transmission=request.transmission,
        factors=request.factors,
        reference=reference,
        curves=list(system.curves),
        tenors=system.tenors.tolist(),
        dates=model.dates.size,
        baseline_rmse_bp=_by_curve(system, model.baseline_rmse / BP),
        plain_rmse_bp=_by_curve(system, model.plain_rmse / BP),
        covariates=_covariates(model),
        windows=windows,
        joint=_joint(model, model.joint) if model.joint else None,
        converged=all(notice.code != "not_converged" for notice in model.notices),
    )
    errors = ("plain_rmse_bp",) if model.joint else ("plain_rmse_bp", "baseline_rmse_bp")
    charts = [
        Chart("Factors", "factors", "date", "percent", tuple(f"{name}_pct" for name in FACTORS), panels="curve"),
        Chart("Error with no shock", "errors", "tenor", "RMSE, bp", errors, panels="curve"),
        Chart("Covariates", "covariates", "date", "value", ("value",), panels="covariate"),
    ]
    return Outcome(result, tables, to_state(model), [chart for chart in charts if chart.table in tables])


EXAMPLE = {
    "kind": "cross_curve",
    "name": "example-cross_curve",
    "dataset": "example-curves",
    "reference": "USD",
    "covariates": [{"dataset": "example-country-spreads", "group": "credit", "columns": ["cds_EUR", "cds_GBP"]}],
    "covariate_terms": "always",
}
KINDS = (JobKind(CrossCurveRequest, CrossCurveResult, run, EXAMPLE, check),)
