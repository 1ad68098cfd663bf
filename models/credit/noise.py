"""The noise measure: how far a CDS curve lies from a model's (Sanchis-Marco 2014, equation 3.5 and section 3.4.2)."""

from dataclasses import dataclass

import numpy as np

from models.arrays import Matrix, Vector


@dataclass(frozen=True)
class Noise:
    values: Vector  # by date: the root mean squared error over the tenors quoted on that date
    bias: Vector  # by tenor: the mean of quote less model
    rmse: Vector  # by tenor
    contribution: Vector  # by tenor: the mean of |error| / distance, as in the thesis's Table 3.6
    median_contribution: Vector
    contribution_sd: Vector


def measure(quoted: Matrix, modelled: Matrix) -> Noise:
    """Both are (dates, tenors). `quoted` may have gaps, but no date and no tenor without a quote."""
    errors = quoted - modelled
    squares = errors**2
    distance = np.sqrt(np.nansum(squares, axis=1, keepdims=True))
    parts = np.abs(errors) / np.where(distance > 0, distance, 1.0)
    return Noise(
        values=np.sqrt(np.nanmean(squares, axis=1)),
        bias=np.nanmean(errors, axis=0),
        rmse=np.sqrt(np.nanmean(squares, axis=0)),
        contribution=np.nanmean(parts, axis=0),
        median_contribution=np.nanmedian(parts, axis=0),
        contribution_sd=np.nanstd(parts, axis=0),
    )
