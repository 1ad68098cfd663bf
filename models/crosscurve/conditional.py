"""The conditional transmission: a shock is a set of linear conditions on the curves' joint change."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.linalg import block_diag
from scipy.special import chdtrc, ndtri, stdtrit

from models.arrays import BP, Matrix, Stack, Vector
from models.crosscurve.cointegration import transition
from models.crosscurve.disturbances import Disturbance, curve_targets, shock_covariates
from models.crosscurve.joint import JointChanges, known_covariates
from models.crosscurve.system import Options, System
from models.curves.interpolation import weights
from models.errors import InputError, Notice
from models.factors.dynamic.recent import FREEDOM

MIN_RESIDUAL_SD = 0.01 * BP  # lets any set of yields be met exactly, however well three factors fit the history
RESIDUAL_RANGE = 1.0  # residuals at tenors a factor e^range apart have correlation 1/e
# The Student-t's variance over the recent one. The margin is for spillovers that change, and volatility that rises.
MARGIN = 4 / 3
MAX_WIDENING = 3.0  # a shock of an odd shape is very far out, and says little about the other curves' volatility


class NoCovariateTerm(InputError):
    """Only covariates are shocked, and the model has a term in none of them."""


@dataclass(frozen=True)
class Space:
    """A change as one vector: every curve's factors, then every curve's residuals at `tenors`."""

    system: System
    tenors: Vector
    to_yields: Matrix  # (curves × tenors, vector)
    residual_covariance: Matrix

    @classmethod
    def of(cls, system: System, joint: JointChanges, tenors: Vector) -> "Space":
        blocks = []
        for curve in range(len(system.curves)):
            inside = system.within_span(curve, tenors)
            sd = np.maximum(np.interp(inside, system.tenors, joint.residual_sd[curve]), MIN_RESIDUAL_SD)
            place = np.log(inside + 1 / 12)
            blocks.append(np.outer(sd, sd) * np.exp(-np.abs(place[:, None] - place) / RESIDUAL_RANGE))
        loadings = block_diag(*system.loadings(tenors))
        return cls(system, tenors, np.hstack([loadings, np.eye(len(loadings))]), block_diag(*blocks))

    def covariance(self, factors: Matrix) -> Matrix:
        return block_diag(factors, self.residual_covariance)

    def conditions(self, targets: Sequence[Disturbance]) -> Matrix:
        """The row that reads each shocked yield or factor from the vector."""
        rows = np.zeros((len(targets), self.to_yields.shape[1]))
        places = set()
        for row, one in zip(rows, targets, strict=True):
            curve = self.system.curve(one.subject)
            if one.tenor is None:
                row[3 * curve + one.factor] = 1.0
                places.add((curve, "factor", float(one.factor)))
            else:
                column = np.abs(self.tenors - one.tenor).argmin()
                row[:] = self.to_yields[curve * self.tenors.size + column]
                places.add((curve, "yield", float(self.system.within_span(curve, self.tenors)[column])))
        if len(places) < len(targets):
            raise InputError(
                f"The shocks to {', '.join(map(str, targets))} are not independent: two name the same yield, or "
                "tenors beyond the same end of the history's, where a curve's change is flat. Keep one of them."
            )
        return rows

    def from_quotes(self) -> Matrix:
        """Maps changes of the curves' quoted tenors, side by side, to the vector."""
        factors, residuals = [], []
        for loadings, own in zip(self.system.loadings(), self.system.quoted, strict=True):
            factors.append(np.linalg.pinv(loadings[own]))
            unexplained = np.eye(own.sum()) - loadings[own] @ factors[-1]
            residuals.append(weights(self.system.tenors[own], self.tenors) @ unexplained)
        return np.vstack([block_diag(*factors), block_diag(*residuals)])

    def yields(self, vectors: Matrix) -> Stack:
        """(..., vector) to (..., curves, tenors)."""
        return (vectors @ self.to_yields.T).reshape(*vectors.shape[:-1], len(self.system.curves), self.tenors.size)


@dataclass(frozen=True)
class Plausibility:
    distance: float  # Mahalanobis, of the conditions together
    conditions: int
    probability: float  # of a distance this large or larger, were changes Gaussian
    historical_share: float  # of the history's own changes that lie this far out


@dataclass(frozen=True)
class Conditional:
    """The law of the change, given the conditions: normal, or Student-t with `freedom` degrees."""

    space: Space
    mean: Vector
    root: Matrix  # the change is mean + root @ (independent standard normals), over one chi if it is Student-t
    remainder: Matrix  # maps any change to its gap from the mean that its own values of the conditions would give
    freedom: float | None = None

    @classmethod
    def given(cls, space: Space, factors: Matrix, rows: Matrix, values: Vector, prior: Vector) -> "Conditional":
        """From the factors' covariance and prior mean, and the conditions `rows @ change = values`."""
        eigenvalues, vectors = np.linalg.eigh(space.residual_covariance)
        root = block_diag(np.linalg.cholesky(factors), vectors * np.sqrt(np.maximum(eigenvalues, 0)))
        mean = np.concatenate([prior, np.zeros(len(root) - prior.size)])
        # Working on the root keeps the conditions exact where the covariance itself is badly scaled.
        gain = root @ np.linalg.pinv(rows @ root, rcond=1e-13)
        remainder = np.eye(len(root)) - gain @ rows
        return cls(space, mean + gain @ (values - rows @ mean), root - gain @ (rows @ root), remainder)

    def spread_by(self, root: Matrix, rows: Matrix, surprise: Vector) -> "Conditional":
        """The same mean, with the errors that it has if changes are Student-t and `root` is their covariance's.

        As in any such law, conditions that lie far out tell of a volatile spell, and widen everything else.
        """
        distance = np.linalg.norm(np.linalg.lstsq(rows @ root, surprise, rcond=1e-6)[0])
        freedom = FREEDOM + len(rows)
        scale = min(np.sqrt((MARGIN * (FREEDOM - 2) + distance**2) / freedom), MAX_WIDENING)
        return replace(self, root=scale * self.remainder @ root, freedom=freedom)

    def band(self, probability: float) -> Stack:
        """Each yield's own quantile: (curves, tenors)."""
        sd = np.linalg.norm(self.space.to_yields @ self.root, axis=1).reshape(-1, self.space.tenors.size)
        return (
            self.space.yields(self.mean)
            + (stdtrit(self.freedom, probability) if self.freedom else ndtri(probability)) * sd
        )

    def draws(self, count: int, rng: np.random.Generator) -> Stack:
        """(count, curves, tenors)."""
        # The symmetric root is unique, so the draws do not depend on how an eigenvector's sign fell.
        left, sizes, _ = np.linalg.svd(self.space.to_yields @ self.root, full_matrices=False)
        noise = rng.standard_normal((count, len(left))) @ (left * sizes @ left.T)
        if self.freedom:
            noise /= np.sqrt(rng.chisquare(self.freedom, (count, 1)) / self.freedom)
        mean = self.space.yields(self.mean)
        return mean + noise.reshape(count, *mean.shape)


def plausibility(
    system: System, targets: Sequence[Disturbance], values: Vector, covariance: Matrix, horizon: int
) -> Plausibility:
    """`covariance` is that of the shocked yields' and factors' changes over the horizon."""
    whiten = np.linalg.inv(np.linalg.cholesky(covariance)).T
    distance = float(np.linalg.norm(values @ whiten))
    levels = np.column_stack([one.baseline(system) for one in targets])
    past = np.linalg.norm((levels[horizon:] - levels[:-horizon]) @ whiten, axis=1)
    return Plausibility(
        distance, values.size, float(chdtrc(values.size, distance**2)), float((past >= distance).mean())
    )


def check_covariate_shocks(
    system: System, joint: JointChanges, disturbances: Sequence[Disturbance], *, moves_mean: bool = False
) -> list[Notice]:
    """A covariate that the model dropped cannot carry a shock, and a zero response would look like an answer."""
    kept = {system.labels[column].name for column in joint.kept}
    idle = list(dict.fromkeys(d.subject for d in disturbances if d.target == "covariate" and d.subject not in kept))
    if not idle:
        return []
    message = (
        f"The covariance over {joint.horizon} observations has no term in {', '.join(idle)}, so shocking them does "
        'not change it. Terms stay only if they win on held-out data, unless the fit has covariate_terms "always".'
    )
    if not moves_mean and all(one.target == "covariate" and one.subject in idle for one in disturbances):
        raise NoCovariateTerm(message)
    return [Notice("covariate_not_in_model", message)]


def error_correction(system: System, options: Options) -> Matrix:
    return transition(system.factors, system.reference, system.pairs, options.johansen.lags)


def _recoloured(system: System, joint: JointChanges, before: Matrix, after: Matrix) -> Matrix:
    """What a change of covariates adds to each day's factor changes, which are whitened and coloured anew.

    In coordinates where the baseline is the identity the covariance is I + uu', whose powers are known.
    """
    root = np.linalg.cholesky(joint.regression.baseline)
    whiten = np.linalg.inv(root).T
    changes = np.diff(system.factors.reshape(system.dates.size, -1), axis=0) @ whiten
    changes -= changes.mean(axis=0)
    coloured = changes
    for covariates, power in ((before, -0.5), (after, 0.5)):
        spike = joint.spikes(covariates[:-1]) @ whiten
        size = np.maximum((spike**2).sum(axis=1), 1e-300)
        coloured = (
            coloured + spike * ((spike * coloured).sum(axis=1) * np.expm1(power * np.log1p(size)) / size)[:, None]
        )
    added = np.where((before == after).all(axis=1)[:-1, None], 0.0, coloured - changes)
    return np.vstack([np.zeros(len(root)), added @ root.T])


def deviations(
    system: System, options: Options, joint: JointChanges, disturbances: Sequence[Disturbance], propagate: bool = True
) -> Stack:
    """The shocked history less the baseline, with the VECM as estimated or with none: (dates, curves, tenors)."""
    step = error_correction(system, options) if propagate else np.eye(3 * len(system.curves))
    return deviations_under(system, options, joint, disturbances, step[None])[:, 0]


@np.errstate(over="ignore", invalid="ignore")  # an explosive path is discarded or refused by whoever uses it
def deviations_under(
    system: System,
    options: Options,
    joint: JointChanges,
    disturbances: Sequence[Disturbance],
    steps: Stack,
    every: int = 1,
) -> Stack:
    """The same under each of several transitions, on the first date of `every`: (dates, transitions, curves, tenors).

    Each day the gap first follows the VECM. Then the likeliest joint change puts every shocked yield and factor where
    its shock says. That change already holds a horizon's worth of lagged responses, so it skips the VECM's lags.
    """
    for one in disturbances:
        if one.target == "yield" and one.tenor is not None:
            system.column(one.tenor)
    space = Space.of(system, joint, system.tenors)
    targets, amounts, starts = curve_targets(system, disturbances)
    rows, size = space.conditions(targets), 3 * len(system.curves)
    before = known_covariates(system, options)
    values = system.covariates()
    after = before + (shock_covariates(system, values, disturbances) - values).mean(axis=1)
    pushes, spikes = _recoloured(system, joint, before, after), joint.spikes(after)
    constant = space.covariance(joint.regression.baseline) @ rows.T

    gaps = []
    gap, state = np.zeros((len(steps), rows.shape[1])), np.zeros(steps.shape[:2])
    edges = sorted({0, *starts, system.dates.size})
    for first, last in pairwise(edges):
        active = np.array(starts, dtype=int) <= first
        reading, reach = rows[active], spikes[first:last] @ rows[active, :size].T
        # (C Σ C')⁻¹ for each day, with Σ the constant part plus the day's spike.
        inverses = np.linalg.inv(reading @ constant[:, active] + reach[:, :, None] * reach[:, None, :])
        response, wanted = constant[:, active], amounts[:, active]
        for day in range(first, last):
            state[:, :size] = gap[:, :size]
            state = (steps @ state[:, :, None])[:, :, 0]
            gap[:, :size] = state[:, :size] + pushes[day]
            needed = (wanted[day] - gap @ reading.T) @ inverses[day - first]
            gap += needed @ response.T
            gap[:, :size] += (needed @ reach[day - first])[:, None] * spikes[day]
            if day % every == 0:
                gaps.append(gap.copy())
    return space.yields(np.concatenate(gaps)).reshape(len(gaps), len(steps), *system.quoted.shape)
