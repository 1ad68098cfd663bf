"""Zero rates from instantaneous forward rates."""

import numpy as np
from scipy.interpolate import PchipInterpolator

from models.arrays import Matrix, Vector


def zero_rates(tenors: Vector, forwards: Matrix) -> Matrix:
    """z(t) = (1/t) ∫ f(s) ds, for (dates, tenors); NaN stays NaN.

    The forward curve is flat before a date's first tenor, and a monotone cubic between its tenors, which unlike a
    spline does not overshoot where they are far apart.
    """
    zeros = forwards.copy()
    patterns, which = np.unique(~np.isnan(forwards), axis=0, return_inverse=True)
    for number, present in enumerate(patterns):
        if present.sum() > 1:
            cells, times = np.ix_(which.ravel() == number, present), tenors[present]
            beyond_first = PchipInterpolator(times, forwards[cells], axis=1).antiderivative()(times)
            zeros[cells] = (forwards[cells][:, :1] * times[0] + beyond_first) / times
    return zeros
