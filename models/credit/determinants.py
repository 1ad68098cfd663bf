"""Panel regressions of log noise on liquidity and market variables (Sanchis-Marco 2014, equations 3.10 to 3.14)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from models.arrays import Index, Mask, Matrix, Stack, Vector
from models.credit.inference import Errors, Hausman, Inference, Mixture, Student, by_frequency, clustered, hausman
from models.errors import InputError, Notice

Specification: TypeAlias = Literal["levels", "differences"]  # the thesis's Models I and II
Estimator: TypeAlias = Literal["two_way_cluster", "fixed_effects", "instrumented", "predictive", "random_effects"]

WEAK_INSTRUMENT_F = 10.0
FEW_DEGREES = 3


@dataclass(frozen=True)
class Variable:
    name: str
    values: Matrix  # (dates, names); NaN where unknown
    persistent: bool = True  # differenced in the second specification


@dataclass(frozen=True)
class Event:
    """A dummy in the mean, and its products with some of the variables (section 3.6.1 C)."""

    name: str
    during: Vector  # by date: one or zero
    crossed: tuple[int, ...] = ()  # places among the variables


@dataclass(frozen=True)
class Regression:
    terms: list[str]
    estimates: Vector
    standard_errors: Vector
    degrees_of_freedom: Vector
    p_values: Vector
    margins: Vector  # half the width of each 95% interval
    errors: Errors
    intercept: float  # the mean of the names' effects, weighted by their observations
    effects: Vector  # by name, about the intercept; NaN for a name that has no complete observation
    observations: int
    r2: float  # with the names' effects counted as explained
    within_r2: float
    first_stage_f: Vector | None  # by term, for the instrumented estimator
    autocorrelation: float  # of the residuals, from one date to the next
    hausman: Hausman | None  # for random effects
    notices: list[Notice]


def lagged(values: Stack) -> Stack:
    """The previous date's values. A gap is never bridged."""
    return np.concatenate([np.full_like(values[:1], np.nan), values[:-1]])


def _design(
    variables: Sequence[Variable], events: Sequence[Event], specification: Specification, estimator: Estimator
) -> tuple[list[str], Stack, Stack]:
    """The terms, and their regressors and instruments as (dates, names, terms)."""
    changes = [specification == "differences" and variable.persistent for variable in variables]
    terms = [f"change in {v.name}" if change else v.name for v, change in zip(variables, changes, strict=True)]
    current = np.stack([variable.values for variable in variables], axis=-1)
    current = np.where(changes, current - lagged(current), current)
    regressors = lagged(current) if estimator == "predictive" else current
    instruments = lagged(current) if estimator == "instrumented" else regressors

    def with_events(values: Stack) -> Stack:
        crossed = [np.dstack([np.ones(values.shape[:2]), values[..., list(event.crossed)]]) for event in events]
        return np.dstack([values, *(e.during[:, None, None] * one for e, one in zip(events, crossed, strict=True))])

    for event in events:
        terms += [event.name, *(f"{event.name} x {terms[place]}" for place in event.crossed)]
    return terms, with_events(regressors), with_events(instruments)


def regress(
    response: Matrix,
    variables: Sequence[Variable],
    specification: Specification,
    estimator: Estimator,
    inference: Inference = "frequency",
    events: Sequence[Event] = (),
) -> Regression:
    """Regress `response`, (dates, names), on the variables and an effect for each name.

    Removing each name's means gives the slopes of the regression on dummies, without building the dummies. Random
    effects put a share of those means back.
    """
    terms, regressors, instruments = _design(variables, events, specification, estimator)
    complete = np.isfinite(response) & np.isfinite(regressors + instruments).all(axis=-1)
    names, dates = np.nonzero(complete.T)
    groups = np.unique(names).size
    freedom = names.size - groups - len(terms)
    if freedom < 5 or np.unique(dates).size < 5:
        raise InputError(
            f"Only {names.size} observation(s) have the noise and every variable, too few for {len(terms)} slope(s) "
            f"and {groups} name(s). Check that the datasets share dates, or use fewer variables. Changes and "
            "instruments need a variable on consecutive dates of the noise, which a monthly one lacks on daily noise."
        )
    raw_y, raw_x = response[dates, names], regressors[dates, names]
    y = _within(raw_y[:, None], names)[:, 0]
    if y @ y <= 1e-20 * (raw_y @ raw_y):
        raise InputError("The noise does not vary over time, so there is nothing to explain. Check the noise series.")
    x, scale = _standardised(raw_x, names, terms)
    explained, first_stage = x, None
    if estimator == "instrumented":
        z, _ = _standardised(instruments[dates, names], names, terms)
        explained = z @ np.linalg.lstsq(z, x)[0]
        if np.linalg.svd(explained, compute_uv=False)[-1] < 1e-6:
            raise InputError(
                "The variables' lags say nothing about some of them. Leave out the instrumented estimator."
            )
        first_stage = _conditional_f(x, explained, z, freedom)

    two_way = estimator in ("two_way_cluster", "predictive")
    errors: Errors = "newey_west" if groups == 1 else "name_and_date" if two_way else "name"
    slopes, covariance, law, notices = _solve(y, x, explained, names, dates, errors, inference)
    test = None
    if estimator == "random_effects":
        means = _means(np.column_stack([raw_y, raw_x / scale]), names)
        own = _differ_by_name(regressors) & (np.ptp(means[:, 1:], axis=0) > 1e-9)
        test = hausman(means[:, 0] - means[:, 1:] @ slopes, means[:, 1:][:, own], covariance[np.ix_(own, own)])
        kept = _kept_means(means, names, ((y - x @ slopes) ** 2).sum() / freedom)
        mixed = x + kept[:, 1:]
        slopes, covariance, law, notices = _solve(y + kept[:, 0], mixed, mixed, names, dates, errors, inference)
        if test.p_value is not None and test.p_value <= 0.05:
            message = "The Hausman test rejects random effects at 5%, so their slopes are biased. Read `fixed_effects`."
            notices.append(Notice("random_effects_rejected", message))
    residuals = y - x @ slopes
    estimates, standard_errors = slopes / scale, np.sqrt(np.diag(covariance)) / scale
    if not (standard_errors > 1e-12 * np.abs(estimates)).all():
        raise InputError("The variables explain the noise exactly, or all names hold the same data. Check the series.")
    if first_stage is not None and (first_stage < WEAK_INSTRUMENT_F).any():
        weak = ", ".join(term for term, f in zip(terms, first_stage, strict=True) if f < WEAK_INSTRUMENT_F)
        message = (
            f"In the {specification} specification the lags are weak instruments for {weak} (first-stage F under "
            f"{WEAK_INSTRUMENT_F:g}), so the instrumented estimates and their errors are unreliable."
        )
        notices.append(Notice("weak_instruments", message))

    follows = np.diff(names) == 0
    autocorrelation = float((residuals[1:] * residuals[:-1]) @ follows / (residuals @ residuals))
    unexplained = raw_y - raw_x @ estimates
    effects = np.full(response.shape[1], np.nan)
    effects[names] = unexplained - residuals - unexplained.mean()
    return Regression(
        terms=terms,
        estimates=estimates,
        standard_errors=standard_errors,
        degrees_of_freedom=law.degrees,
        p_values=law.p_values(estimates / standard_errors),
        margins=law.critical_values() * standard_errors,
        errors=errors,
        intercept=float(unexplained.mean()),
        effects=effects,
        observations=names.size,
        r2=float(1 - residuals @ residuals / (raw_y.var() * raw_y.size)),
        within_r2=float(1 - residuals @ residuals / (y @ y)),
        first_stage_f=first_stage,
        autocorrelation=autocorrelation,
        hausman=test,
        notices=notices,
    )


def thin_evidence(fits: Sequence[Regression]) -> list[Notice]:
    """Names the terms that are significant at 5% on very few degrees of freedom."""
    terms = _on_few_degrees(fits, significant=True)
    message = (
        f"The significance of {terms} rests on under {FEW_DEGREES} degrees of freedom: a trend or a slow "
        "swing shared with the noise. Unrelated series that wander pass like that two or three times too often."
    )
    return [Notice("p_value_unreliable", message)] if terms else []


def weak_tests(fits: Sequence[Regression]) -> list[Notice]:
    """Names the terms that are not significant at 5% on so few degrees of freedom that they hardly could be."""
    if not (terms := _on_few_degrees(fits, significant=False)):
        return []
    message = (
        f"The slopes of {terms} rest on under {FEW_DEGREES} degrees of freedom, so only a very large effect could be "
        "significant. A high p-value is no evidence that there is none: read the intervals in `coefficients`."
    )
    return [Notice("low_power", message)]


def _on_few_degrees(fits: Sequence[Regression], *, significant: bool) -> str:
    # Weak instruments have their own warning, and say nothing of what the other estimators can find.
    terms = (
        repr(term)
        for found in fits
        if found.first_stage_f is None or significant or found.first_stage_f.min() >= WEAK_INSTRUMENT_F
        for term, degrees, chance in zip(found.terms, found.degrees_of_freedom, found.p_values, strict=True)
        if degrees < FEW_DEGREES and (chance <= 0.05) == significant
    )
    return ", ".join(dict.fromkeys(terms))


def _solve(
    y: Vector, x: Matrix, explained: Matrix, names: Index, dates: Index, errors: Errors, inference: Inference
) -> tuple[Vector, Matrix, Student | Mixture, list[Notice]]:
    """The slopes, their covariance and the law of their t ratios."""
    whole = explained.T @ explained
    bread = np.linalg.inv(whole).astype(float)
    slopes = bread @ explained.T @ y
    residuals = y - x @ slopes
    covariance, degrees, notices = clustered(explained * residuals[:, None], bread, names, dates, errors)
    if inference == "published" or not residuals.any():
        return slopes, covariance, Student(np.full(slopes.size, float(degrees))), notices

    rows, columns = (np.unique(labels, return_inverse=True)[1] for labels in (dates, names))

    def panel(values: Matrix) -> Stack:
        spread = np.zeros((rows.max() + 1, columns.max() + 1, values.shape[1]))
        spread[rows, columns] = _within(values, names)
        return spread

    robust, law = by_frequency(panel(x), panel(explained), panel(residuals[:, None])[..., 0], whole)
    # Frequencies miss errors whose size follows a variable's, and names whose slopes differ. The clusters catch both.
    widen = np.sqrt(np.maximum(np.diag(covariance) / np.diag(robust), 1))
    return slopes, robust * np.outer(widen, widen), law, []


def _differ_by_name(regressors: Stack) -> Mask:
    """Which terms are not the same for all names."""
    return np.asarray((np.fmax.reduce(regressors, axis=1) > np.fmin.reduce(regressors, axis=1)).any(axis=0))


def _kept_means(means: Matrix, names: Index, within_variance: float) -> Matrix:
    """For each observation, the part of its name's means that random effects keep, less the intercept's share.

    `means` is (names, response and terms). The variance of the effects is Swamy and Arora's (1972).
    """
    counts = np.unique(names, return_counts=True)[1]
    centred = means - means.mean(axis=0)
    directions, sizes, _ = np.linalg.svd(centred[:, 1:], full_matrices=False)
    directions = directions[:, sizes > 1e-9]
    if (freedom := len(means) - 1 - directions.shape[1]) < 1:
        raise InputError(
            f"Random effects need more names than the {len(means)} here, to tell their variance from the slopes. "
            "Use fixed_effects."
        )
    between = centred[:, 0] - directions @ (directions.T @ centred[:, 0])
    variance = max(between @ between / freedom - within_variance * np.mean(1 / counts), 0.0)
    shares = np.sqrt(within_variance / (within_variance + counts * variance))
    centre = np.average(means, axis=0, weights=counts * shares**2)
    return np.repeat(shares[:, None] * (means - centre), counts, axis=0)


def _means(values: Matrix, names: Index) -> Matrix:
    """(names, columns); the rows of a name are together."""
    _, first, counts = np.unique(names, return_index=True, return_counts=True)
    return np.add.reduceat(values, first) / counts[:, None]


def _within(values: Matrix, names: Index) -> Matrix:
    """Less each name's mean."""
    return values - np.repeat(_means(values, names), np.unique(names, return_counts=True)[1], axis=0)


def _standardised(raw: Matrix, names: Index, terms: list[str]) -> tuple[Matrix, Vector]:
    """Columns of unit length after removing the names' means, and the lengths that they had."""
    values = _within(raw, names)
    scale = np.linalg.norm(values, axis=0)
    for term, length, size in zip(terms, scale, np.linalg.norm(raw, axis=0), strict=True):
        if length <= 1e-10 * size:
            raise InputError(f"{term!r} does not vary over time, so the names' effects absorb it. Leave it out.")
    values /= scale
    _, singular, directions = np.linalg.svd(values, full_matrices=False)
    if singular[-1] < 1e-6:
        tied = ", ".join(repr(term) for term, weight in zip(terms, directions[-1], strict=True) if abs(weight) > 1e-3)
        raise InputError(f"The variables {tied} are collinear. Leave one of them out.")
    return values, scale


def _conditional_f(x: Matrix, explained: Matrix, z: Matrix, freedom: int) -> Vector:
    """For each regressor, how well the instruments explain it beyond the others (Sanderson and Windmeijer 2016)."""
    statistics = np.empty(x.shape[1])
    for column in range(x.shape[1]):
        others = np.arange(x.shape[1]) != column
        own = x[:, column] - x[:, others] @ np.linalg.lstsq(explained[:, others], x[:, column])[0]
        fitted = z @ np.linalg.lstsq(z, own)[0]
        left = max(((own - fitted) ** 2).sum(), 1e-16)  # a trend is its own lag
        statistics[column] = freedom * (fitted @ fitted) / left
    return statistics
