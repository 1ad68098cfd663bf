"""What the published transmission estimates, with and without shocks, as tables (Katz et al. 2025, section 5)."""

from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement
from typing import TypeAlias

import numpy as np

from app.engine.kind import Table
from models.arrays import BP, Matrix
from models.crosscurve import published
from models.crosscurve.covariance import CovarianceRegression
from models.crosscurve.disturbances import FACTORS
from models.crosscurve.model import CrossCurve, Shock
from models.crosscurve.published import Estimates, Stages
from models.crosscurve.system import System, spread_labels
from models.curves.tenors import to_label

_Named: TypeAlias = tuple[str, Sequence[str], Sequence[str], Matrix]  # a matrix, after its name, rows and columns


def covariate_names(model: CrossCurve, system: System, estimates: Estimates) -> list[str]:
    """The columns of the loadings. A shock that changes a pair's rank changes its spreads."""
    spreads = spread_labels(system.curves, estimates.pairs, model.options.johansen)
    labels = spreads if system.outside is None else system.labels
    return ["intercept"] * model.options.intercept + [label.name for label in labels]


def of_regression(curves: Sequence[str], covariates: Sequence[str], found: CovarianceRegression) -> list[_Named]:
    """The baseline in bp², and the loadings in bp for one unit of the covariate."""
    return [("baseline", curves, curves, found.baseline / BP**2), ("loadings", curves, covariates, found.loadings / BP)]


def _matrices(
    model: CrossCurve, system: System, estimates: Estimates, stages: Stages, columns: list[int]
) -> Iterator[tuple[str, _Named]]:
    """Each with the curve or tenor that it belongs to."""
    curves, tenors = system.curves, [to_label(tenor) for tenor in system.tenors[columns].tolist()]
    for pair in estimates.pairs:
        factors = [f"{curves[curve]} {factor}" for curve in (system.reference, pair.curve) for factor in FACTORS]
        spreads = [f"spread {k + 1}" for k in range(pair.vectors.shape[1])]
        adjustment = pair.adjustment(stages.factors, system.reference, model.options.johansen.lags)
        yield curves[pair.curve], ("cointegration", factors, spreads, pair.vectors)
        yield curves[pair.curve], ("reversion", factors, spreads, adjustment)
    for tenor, column in zip(tenors, columns, strict=True):
        for named in of_regression(curves, covariate_names(model, system, estimates), estimates.regressions[column]):
            yield tenor, named
        yield tenor, ("cross_curve", curves, curves, stages.covariance(column).mean(axis=0) / BP**2)
    for curve, name in enumerate(curves):
        errors = stages.residuals[:, curve, columns] / BP
        yield name, ("within_curve", tenors, tenors, np.atleast_2d(np.cov(errors.T)))


def tables(
    model: CrossCurve,
    name: str,
    shock: Shock | None,
    windows: Sequence[Estimates],
    columns: list[int],
    by_date: list[int],
) -> tuple[Table, list[Table]]:
    """One history's matrices at the tenors in `columns`, and its covariances on each date at those in `by_date`."""
    rows = []
    covariances: list[Table] = []
    for system, estimates in zip(model.systems, windows, strict=True):
        held, disturbances = (model.held(shock), shock.disturbances) if shock else ((), ())
        stages = published.stages(system, model.options, estimates, disturbances, held)
        rows += [
            (name, str(system.dates[0]), matrix, subject, down[row], across[column], float(value))
            for subject, (matrix, down, across, values) in _matrices(model, system, estimates, stages, columns)
            for (row, column), value in np.ndenumerate(values)
        ]
        for column in by_date:
            found, count = stages.covariance(column) / BP**2, system.dates.size
            covariances += [
                {
                    "history": [name] * count,
                    "pair": [f"{system.curves[i]} / {system.curves[j]} {system.tenors[column]:g}Y"] * count,
                    "date": system.dates,
                    "covariance_bp2": found[:, i, j],
                }
                for i, j in combinations_with_replacement(range(len(system.curves)), 2)
            ]
    names = ("history", "start", "matrix", "of", "row", "column", "value")
    return dict(zip(names, zip(*rows, strict=True), strict=True)), covariances
