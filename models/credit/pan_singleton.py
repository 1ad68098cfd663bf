"""Maximum likelihood for the model of Pan and Singleton (2008), as in Sanchis-Marco (2014, section 3.4.1)."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from models.arrays import BP, Dates, Index, Mask, Matrix, Progress, Vector, no_progress
from models.credit.inference import PERSISTENT
from models.credit.lognormal import GRID, Grid, Inversion, LogNormalIntensity
from models.credit.quotes import Discounts, quarters
from models.curves.history import History
from models.curves.tenors import to_label
from models.errors import InputError, Notice

PARAMETERS = ("reversion", "drift", "volatility", "recovery", "actual_reversion", "actual_drift", "error_sd")
FEWEST_DATES = 30
WEEKDAYS_PER_YEAR = 260
SMALLEST_ERROR = 1e-3 * BP  # keeps the likelihood bounded on quotes that the model fits exactly

# The search runs over reversion, the drift at the typical state, log volatility and log loss given default.
_BOUNDS = np.array([[-1.5, 3.0], [-6.0, 6.0], [np.log(0.05), np.log(4.0)], [np.log(0.01), 0.0]])
_SEARCHES = 3
_VAGUE_LOSS = 0.15  # a standard error above this share of the loss given default draws a warning
_MISSED_VARIANCE = 0.25
_SETTLED = 1e-3  # log-likelihood that a Newton step may still promise at a maximum


@dataclass(frozen=True)
class Parameters:
    pricing: LogNormalIntensity
    actual_reversion: float  # κ under the historical measure
    actual_drift: float  # κθ under the historical measure
    error_sd: float | Vector  # of the spreads other than the anchor: one for all, or one for each

    def vector(self) -> Vector:
        """In the order of `PARAMETERS`, the last of which may be several."""
        q = self.pricing
        return np.append(
            [q.reversion, q.drift, q.volatility, q.recovery, self.actual_reversion, self.actual_drift], self.error_sd
        )

    @classmethod
    def from_vector(cls, values: Vector) -> "Parameters":
        error_sd = values[6:] if values.size > len(PARAMETERS) else float(values[6])
        return cls(LogNormalIntensity(*values[:4].tolist()), float(values[4]), float(values[5]), error_sd)


def year_steps(dates: Dates) -> Vector:
    """Years between dates, counted in weekdays so that a week is 1/52, or in days if any date is on a weekend."""
    if np.is_busday(dates).all():
        return np.busday_count(dates[:-1], dates[1:]) / WEEKDAYS_PER_YEAR
    return np.diff(dates).astype(float) / 364


class Likelihood:
    """Equation 3.9 for one name's quotes, conditional on the first date."""

    def __init__(
        self, quotes: History, discounts: Discounts, anchor: int, grid: Grid = GRID, *, by_tenor: bool = False
    ) -> None:
        self.anchored = np.ascontiguousarray(quotes.rates[:, anchor])
        self._anchor, self._discounts, self._grid = anchor, discounts, grid
        self._counts = quarters(quotes.tenors)
        self._steps = year_steps(quotes.dates)
        noisy = ~np.isnan(quotes.rates[1:]) & (np.arange(quotes.tenors.size) != anchor)
        self._quoted, self._noisy = np.nan_to_num(quotes.rates[1:]), noisy.astype(float)
        # (tenors, error sizes): which size each tenor's errors have.
        quoted = noisy.any(axis=0)
        self._sizes = np.eye(quoted.size)[:, quoted] if by_tenor else np.ones((quoted.size, 1))
        sizes = tuple(f"error_sd_{to_label(tenor)}" for tenor in quotes.tenors[quoted])
        self.names = PARAMETERS[:-1] + sizes if by_tenor else PARAMETERS
        self._errors_by_date = self._noisy @ self._sizes
        self._constant = -0.5 * (np.log(2 * np.pi) * (1 + noisy.sum(axis=1)) + np.log(self._steps))

    def invert(self, pricing: LogNormalIntensity) -> Inversion | None:
        return pricing.invert(self.anchored, self._anchor, self._counts, self._discounts, self._grid)

    def terms(self, parameters: Parameters) -> Vector:
        """The log density of each date after the first; minus infinity where the anchor cannot be matched."""
        states = self.invert(parameters.pricing)
        if states is None:
            return np.full(self._steps.size, -np.inf)
        return self._terms(parameters, states, self._squared_errors(states))

    def profile(self, pricing: LogNormalIntensity) -> tuple[float, Parameters] | None:
        """The maximum over the parameters that prices do not depend on, which has a closed form."""
        states = self.invert(pricing)
        if states is None:
            return None
        squares = self._squared_errors(states)
        before, change = states.log_intensity[:-1], np.diff(states.log_intensity)
        mean = self._steps @ before / self._steps.sum()
        reversion = -((before - mean) @ change) / (self._steps @ (before - mean) ** 2)
        drift = change.sum() / self._steps.sum() + reversion * mean
        error_sd = np.maximum(np.sqrt(squares.sum(axis=0) / self._errors_by_date.sum(axis=0)), SMALLEST_ERROR)
        parameters = Parameters(pricing, reversion, drift, error_sd if error_sd.size > 1 else float(error_sd[0]))
        return float(self._terms(parameters, states, squares).sum()), parameters

    def _squared_errors(self, states: Inversion) -> Matrix:
        errors = (self._quoted - states.spreads[1:]) * self._noisy
        return errors**2 @ self._sizes

    def _terms(self, parameters: Parameters, states: Inversion, squares: Matrix) -> Vector:
        x, volatility = states.log_intensity, parameters.pricing.volatility
        error_sd = np.atleast_1d(parameters.error_sd)
        surprise = np.diff(x) - (parameters.actual_drift - parameters.actual_reversion * x[:-1]) * self._steps
        return (
            self._constant
            - surprise**2 / (2 * volatility**2 * self._steps)
            - np.log(volatility * states.slope[1:])
            - squares @ (0.5 / error_sd**2)
            - self._errors_by_date @ np.log(error_sd)
        )


@dataclass(frozen=True)
class PanSingletonFit:
    parameters: Parameters
    names: tuple[str, ...]  # of their vector
    standard_errors: dict[str, float]  # of the parameters that were estimated and ended inside their bounds
    lags: int  # of the Newey-West sum behind them
    log_likelihood: float
    converged: bool
    intensity: Vector  # by date
    spreads: Matrix  # (dates, tenors)
    default_probabilities: Matrix  # (dates, tenors), risk-neutral
    grid_error: float  # the largest change in a model spread when the grid is refined
    notices: list[Notice]


def anchor_column(tenors: Vector, anchor: float) -> int:
    found = np.flatnonzero(np.isclose(tenors, anchor))
    if not found.size:
        raise InputError(
            f"Pan-Singleton prices the {to_label(anchor)} quote exactly, but the tenors are "
            f"{', '.join(map(to_label, tenors))}. Set `anchor_tenor` to the most liquid of those."
        )
    return int(found[0])


def fit(
    quotes: History,
    discounts: Discounts,
    recovery: float | None,
    anchor: float = 5.0,
    lags: int | None = None,
    progress: Progress = no_progress,
    *,
    by_tenor: bool = False,
) -> PanSingletonFit:
    """Fit quotes that have the anchor on every date. A recovery of None is estimated.

    With `by_tenor` each tenor's pricing errors have a size of their own (the thesis's note 7).
    """
    check(quotes, anchor)
    likelihood = Likelihood(quotes, discounts, anchor_column(quotes.tenors, anchor), by_tenor=by_tenor)
    parameters, at_bound = _search(likelihood, recovery, progress)
    free = np.ones(len(likelihood.names), dtype=bool)
    free[:4] = ~at_bound
    free[3] &= recovery is None
    free[6:] = parameters.vector()[6:] > SMALLEST_ERROR
    if lags is None:
        lags = int(4 * (quotes.dates.size / 100) ** (2 / 9))
    errors, promised = _standard_errors(likelihood, parameters, np.flatnonzero(free), lags)

    pricing = parameters.pricing
    states = likelihood.invert(pricing)
    assert states is not None  # the search returns only points that it could evaluate
    finer = pricing.spreads(states.log_intensity, quotes.tenors, discounts, GRID.refined())
    result = PanSingletonFit(
        parameters=parameters,
        names=likelihood.names,
        standard_errors=errors,
        lags=lags,
        log_likelihood=float(likelihood.terms(parameters).sum()),
        converged=promised < _SETTLED,
        intensity=np.exp(states.log_intensity),
        spreads=states.spreads,
        default_probabilities=pricing.default_probabilities(states.log_intensity, quotes.tenors),
        grid_error=float(np.abs(finer - states.spreads).max()),
        notices=[],
    )
    return replace(result, notices=_notices(result, quotes, at_bound))


def check(quotes: History, anchor: float) -> None:
    """Refuse a history that cannot be fitted."""
    column = anchor_column(quotes.tenors, anchor)
    anchored = quotes.rates[:, column]
    if quotes.dates.size < FEWEST_DATES:
        raise InputError(
            f"Pan-Singleton estimates dynamics, and needs at least {FEWEST_DATES} dates, not {quotes.dates.size}. "
            "Widen the window, or use nelson_siegel, which fits each date alone."
        )
    if not (anchored > 0).all() or np.isfinite(quotes.rates[1:]).sum() < anchored.size:
        raise InputError("Pan-Singleton needs a positive anchor quote on every date, and quotes at another tenor.")
    if np.ptp(anchored[:-1]) == 0:
        raise InputError(
            f"The {to_label(quotes.tenors[column])} quote never moves, so the intensity has no volatility to "
            "estimate. Choose another `anchor_tenor` or window, or use nelson_siegel."
        )


def _search(likelihood: Likelihood, recovery: float | None, progress: Progress) -> tuple[Parameters, Mask]:
    """The best parameters, and which of the four that prices depend on ended at a bound.

    Nelder-Mead, because the likelihood is minus infinity wherever some quote is out of the model's reach.
    """
    from scipy.optimize import minimize

    typical = float(np.log(np.median(likelihood.anchored)))

    def pricing(point: Vector) -> LogNormalIntensity:
        recovered = 1 - float(np.exp(point[3])) if recovery is None else recovery
        state = typical - np.log(1 - recovered)
        return LogNormalIntensity(point[0], point[1] + point[0] * state, np.exp(point[2]), recovered)

    def cost(point: Vector) -> float:
        profiled = likelihood.profile(pricing(point))
        return -profiled[0] if profiled is not None and np.isfinite(profiled[0]) else np.inf

    size = 4 if recovery is None else 3
    bounds = _BOUNDS[:size]

    def descend(start: Vector, width: float, tolerance: float) -> tuple[float, Vector]:
        inward = np.where(start + width > bounds[:, 1], -width, width)
        simplex = np.vstack([start, start + np.diag(inward)])
        options = {"initial_simplex": simplex, "xatol": tolerance, "fatol": 100 * tolerance, "maxfev": 2000}
        found = minimize(cost, start, method="Nelder-Mead", bounds=bounds, options=options)
        return found.fun, found.x

    axes = [[-0.3, 0.0, 0.3], [-0.6, -0.2, 0.2], [-0.9, -0.1, 0.5], [-1.4, -0.35]]
    starts = np.array(list(product(*axes[:size])))
    costs = np.array([cost(start) for start in starts])
    if not np.isfinite(costs).any():
        raise InputError(
            f"No log-normal intensity reaches anchor quotes from {likelihood.anchored.min() / BP:g} to "
            f"{likelihood.anchored.max() / BP:g} bp. Check the dataset's unit and the recovery."
        )
    ends = []
    for best in np.argsort(costs)[: min(_SEARCHES, np.isfinite(costs).sum())]:
        ends.append(descend(starts[best], 0.1, 1e-2))
        progress(len(ends) / (_SEARCHES + 2))
    lowest, point = min(ends, key=lambda end: end[0])
    for _ in range(5):  # a simplex can collapse short of the top, above all against a bound; a new one moves on
        previous = lowest
        lowest, point = descend(point, 0.02, 1e-6)
        if previous - lowest < _SETTLED:
            break
    at_bound = np.zeros(4, dtype=bool)
    at_bound[:size] = (np.abs(point[:, None] - bounds) < 1e-4).any(axis=1)
    profiled = likelihood.profile(pricing(point))
    assert profiled is not None
    return profiled[1], at_bound


def _standard_errors(
    likelihood: Likelihood, parameters: Parameters, free: Index, lags: int
) -> tuple[dict[str, float], float]:
    """Sandwich standard errors, and the log-likelihood that a Newton step promises (infinite off a maximum)."""
    from statsmodels.stats.sandwich_covariance import S_hac_simple
    from statsmodels.tools.numdiff import approx_fprime, approx_hess3

    centre = parameters.vector()
    # Units in which one step suits all: the likelihood is thousands of times flatter in the historical dynamics.
    units = np.array([0.1, 0.3, 0.3, 1 - centre[3], 100.0, 100.0, *3 * centre[6:]])[free]

    def terms(move: Vector) -> Vector:
        values = centre.copy()
        values[free] += units * move
        return likelihood.terms(Parameters.from_vector(values))

    origin = np.zeros(free.size)
    with np.errstate(invalid="ignore"):
        scores = approx_fprime(origin, terms, epsilon=2e-5, centered=True)
        information = -approx_hess3(origin, lambda move: terms(move).sum(), epsilon=1e-4)
    if not (np.isfinite(information).all() and np.isfinite(scores).all()) or np.linalg.eigvalsh(information)[0] <= 0:
        return {}, np.inf
    inverse, gradient = np.linalg.inv(information), scores.sum(axis=0)
    # When a few dates of wide spreads carry the information the sandwich is too small, so it may only widen.
    robust = np.diag(inverse @ S_hac_simple(scores, nlags=lags) @ inverse)
    errors = units * np.sqrt(np.maximum(robust, np.diag(inverse)))
    names = [likelihood.names[index] for index in free]
    return dict(zip(names, errors.tolist(), strict=True)), float(gradient @ inverse @ gradient / 2)


def _notices(result: PanSingletonFit, quotes: History, at_bound: Mask) -> list[Notice]:
    notices = []
    if not result.converged:
        message = (
            "The search did not end at a clear maximum of the likelihood, so the parameters are unreliable"
            f"{'' if result.standard_errors else ' and have no standard errors'}. Fix the recovery, or try another "
            "window or nelson_siegel."
        )
        notices.append(Notice("not_converged", message))
    for index in np.flatnonzero(at_bound):
        message = (
            f"The {PARAMETERS[index]} ended at a bound of the search, {result.parameters.vector()[index]:.3g}. "
            "It has no standard error, and those of the others take it as known."
        )
        notices.append(Notice("parameter_at_bound", message))
    recovery, doubt = result.parameters.pricing.recovery, result.standard_errors.get("recovery", 0.0)
    if doubt > _VAGUE_LOSS * (1 - recovery):
        message = (
            f"The quotes say little about the recovery ({recovery:.0%}, standard error {doubt:.0%}), and its "
            "likelihood is too skewed for that error to bound it. Intensities and default probabilities scale with "
            "it; the noise hardly does. Consider a fixed recovery."
        )
        notices.append(Notice("recovery_weakly_identified", message))
    if result.grid_error > max(0.1 * result.parameters.vector()[6:].min(), 0.01 * BP):
        message = (
            f"A finer pricing grid moves model spreads by up to {result.grid_error / BP:.2g} bp at these "
            "parameters, so part of the noise is numerical."
        )
        notices.append(Notice("coarse_grid", message))
    errors = np.nan_to_num(quotes.rates - result.spreads)
    persistence = (errors[1:] * errors[:-1]).sum() / max((errors**2).sum(), SMALLEST_ERROR**2)
    # The share of an AR(1)'s long-run variance that Bartlett's weights leave out.
    width = result.lags + 1
    missed = 2 * persistence * (1 - persistence**width) / (width * (1 - persistence**2))
    # Errors that last for months leave few independent spells, and no number of lags makes up for that.
    if (missed > _MISSED_VARIANCE or persistence > PERSISTENT) and result.standard_errors:
        message = (
            f"Pricing errors have an autocorrelation of {persistence:.3f}, where the model assumes none. So the "
            f"standard errors, from {result.lags} lags, are too small. Raising `lags` makes up only part of that."
        )
        notices.append(Notice("persistent_errors", message))
    return notices
