"""Saying so when a factor curve misses some tenors badly, which an average over all of them hides."""

import numpy as np

from models.arrays import BP, Matrix, Vector
from models.curves.tenors import to_label
from models.errors import Notice

BAD_MISS = 20 * BP
_NAMED = 5


def missed_tenors(tenors: Vector, residuals: Matrix) -> list[Notice]:
    """Judges (dates, tenors) residuals, NaN where there is none, over all dates and on the last that has any."""
    known = ~np.isnan(residuals)
    errors = np.abs(np.nan_to_num(residuals[known.any(axis=1)]))
    usual = np.sqrt((errors**2).sum(axis=0) / np.maximum(known.sum(axis=0), 1))
    findings = []
    for when, misses in (("Over all dates (RMSE)", usual), ("On the last date", errors[-1])):
        if worst := [column for column in np.argsort(-misses).tolist() if misses[column] > BAD_MISS]:
            named = ", ".join(f"{to_label(tenors[at].item())} by {misses[at] / BP:.0f} bp" for at in worst[:_NAMED])
            rest = f" and {len(worst) - _NAMED} more by over {BAD_MISS / BP:g}" if len(worst) > _NAMED else ""
            findings.append(f"{when} the fit misses {named}{rest}.")
    advice = "Its factors do not describe the curve there. Fit fewer tenors or dates, or a model with more factors."
    return [Notice("tenor_misfit", " ".join([*findings, advice]))] if findings else []
