"""Variations on the simulated sample curves: one with gaps, and one that holds the following week."""

from dataclasses import replace

import numpy as np

from app.engine.kind import Sample
from app.engine.samples import sample_curves
from app.store.dataset import Dataset


def with_gaps() -> Dataset:
    """Each curve has holidays of its own, and USD lacks its 20Y for half a year."""
    dataset, curves = sample_curves(), {}
    for place, (name, curve) in enumerate(dataset.curves.items()):
        curves[name] = replace(curve, values=curve.values.copy())
        curves[name].values[10 + 7 * place : -1 : 40] = np.nan
    curves["USD"].values[300:430, -2] = np.nan
    return replace(dataset, curves=curves)


def next_week() -> Dataset:
    """The last week, retraced."""
    dataset = sample_curves()
    curves = {name: replace(curve, values=curve.values[-2:-7:-1].copy()) for name, curve in dataset.curves.items()}
    return Dataset("curves", np.busday_offset(dataset.dates[-1], np.arange(1, 6)), curves=curves)


KINDS = (Sample("example-gaps", with_gaps), Sample("example-next-week", next_week))
