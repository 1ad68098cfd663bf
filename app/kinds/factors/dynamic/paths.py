"""What the factors are expected to do: their own drift, and a user's path for the macro series."""

from typing import Annotated, Self, TypeAlias

import numpy as np
from pydantic import Field, model_validator

from app.engine.context import Context
from app.engine.fields import Horizon, Schema, pointer
from app.kinds.factors.dynamic.inputs import macro_values
from app.kinds.factors.dynamic.stored import StoredCurve
from models.arrays import BP, Matrix, Vector
from models.curves.tenors import to_label
from models.errors import InputError, Notice
from models.factors.dynamic.clock import MAX_STEPS, steps_in
from models.factors.dynamic.forecast import expected_factors

_LARGE_DRIFT = 0.5  # standard deviations
_Amount: TypeAlias = Annotated[float, Field(ge=-1e18, le=1e18)]


class MacroPath(Schema):
    """Where a series goes, in its dataset's own unit. The fit's transform is applied afterwards."""

    values: list[_Amount] | None = Field(
        default=None, min_length=1, max_length=MAX_STEPS, description="Its level at each step; it stays at the last."
    )
    every: Horizon = Field(default=1, description="Each of `values` holds for these steps, or this calendar span.")
    shift: _Amount | None = Field(default=None, description="Added to its latest level, and kept.")
    over: Horizon = Field(default=1, description="The shift builds up evenly over these steps, or this calendar span.")

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.values is None) == (self.shift is None):
            raise ValueError("give either values or shift")
        if self.values is not None and self.over != 1:
            raise ValueError("over belongs to shift, not to values")
        if self.values is None and self.every != 1:
            raise ValueError("every belongs to values, not to shift")
        return self


MacroPaths: TypeAlias = Annotated[
    dict[str, MacroPath], Field(max_length=20, description="By series. One without a path stays at its latest level.")
]


def _unseen(name: str, path: Vector, past: Vector) -> list[Notice]:
    """A level pushes the factors on every step, so its effect grows for as long as it is kept."""
    past = past[~np.isnan(past)]
    span, running = min(path.size, past.size), np.append(0.0, np.cumsum(past))
    means = (running[span:] - running[:-span]) / span
    if means.min() <= path.mean() <= means.max():
        return []
    message = (
        f"{name!r} averages {path.mean():.4g} over {path.size} steps, and only {means.min():.4g} to {means.max():.4g} "
        "over as long in the fit's history. Its level moves rates on every step, so the result may be far out. Fit "
        "it with a `transform`, or let the path return."
    )
    return [Notice("macro_extrapolated", message)]


def future(curve: StoredCurve, row: int, paths: dict[str, MacroPath], steps: int, context: Context) -> Matrix:
    """(steps, series) for the state equation, after the date in `row`."""
    names = [one.series for one in curve.macro]
    levels = np.tile(curve.levels[row], (steps + 1, 1))
    for name, path in paths.items():
        if name not in names:
            message = f"The fit has no macro series {name!r}. It has: {', '.join(names) or 'none'}."
            raise InputError(message, pointer=pointer("macro", name))
        column = levels[1:, names.index(name)]
        if path.values is not None:
            each, notices = steps_in(path.every, curve.history.dates)
            context.warn(*notices)
            length = (len(path.values) - 1) * each + 1
            column[:] = np.array(path.values)[np.minimum(np.arange(steps) // each, len(path.values) - 1)]
        else:
            length, notices = steps_in(path.over, curve.history.dates)
            context.warn(*notices)
            column += (path.shift or 0.0) * np.minimum(np.arange(1, steps + 1) / length, 1)
        if curve.macro[names.index(name)].transform == "level":
            context.warn(*_unseen(name, column, curve.levels[:, names.index(name)]))
        if length > steps:
            message = f"The path of {name!r} takes {length} steps, and the horizon ends after {steps} of them."
            context.warn(Notice("macro_path_cut", message))
    if held := [name for name in names if name not in paths]:
        message = f"No path is given for {', '.join(held)}. Each is expected to stay at its latest level."
        context.warn(Notice("macro_held", message))
    return macro_values(curve.macro, levels)[1:]


def expected(curve: StoredCurve, row: int, macro: Matrix) -> tuple[Matrix, Matrix]:
    """(steps, 3) each: the factors' expected change with the macro series held, and what their path adds to it."""
    state = (curve.states if row in (-1, curve.history.dates.size - 1) else curve.filtered(row + 1)).last
    held = macro_values(curve.macro, np.tile(curve.levels[row], (macro.shape[0], 1)))
    baseline, stressed = (expected_factors(curve.model.dynamics, state.mean, path) for path in (held, macro))
    return baseline - state.factors, stressed - baseline


def drift_doubts(curve: StoredCurve, drift: Vector, deviations: Vector) -> list[Notice]:
    """Compares the factors' `drift` with each tenor's standard deviation."""
    shifts = curve.model.loadings @ drift
    worst = int((np.abs(shifts) - _LARGE_DRIFT * deviations).argmax())
    if abs(shifts[worst]) <= _LARGE_DRIFT * deviations[worst]:
        return []
    message = (
        f"The model's pull to its mean moves {to_label(curve.model.tenors[worst].item())} by {shifts[worst] / BP:+.0f} "
        f"bp, beside a standard deviation of {deviations[worst] / BP:.0f}. That pull foretells worse than no change, "
        "and hides the risk of a move the other way. Set drift to false."
    )
    return [Notice("drift_dominates", message)]
