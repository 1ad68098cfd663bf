"""Hull-White volatilities that follow a surface of swaption volatilities.

A callable bond's option is one to enter a swap that ends when the bond does. So the model's volatility is the one
that meets such swaptions at the money, averaged over a few expiries in proportion to their vegas.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.special import erf

from models.arrays import Index, Mask, Matrix, Vector
from models.market import Curve, Surface
from models.pricing.bonds.lattice import decayed
from models.surfaces.options import surface_weights

_EXPIRIES = np.array([0.0, 0.25, 0.5, 0.75, 1.0])  # between the first exercise date and the last
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_EDGE = 0.02  # years; leap days and rolls put a swaption this far from its quoted point


@dataclass(frozen=True)
class Reading:
    """Where some bonds read one surface. Arrays are (bonds, expiries). Forwards and weights are held under shocks."""

    name: str
    surface: Surface
    bonds: Index
    cells: csr_array  # (bonds × expiries, the surface's cells)
    expiry: Matrix
    forward: Matrix
    weight: Matrix  # of each normal volatility in the model's
    beyond: Mask  # (bonds,) the first swaption lies off the surface

    def volatilities(self, shifts: Matrix) -> Matrix:
        """(bonds, scenarios), for (scenarios, cells) changes of the surface."""
        quoted = self.cells @ np.maximum(self.surface.vols.reshape(-1, 1) + shifts.T, 0.0)
        vols = quoted.reshape(*self.expiry.shape, -1)
        if self.surface.model == "lognormal":  # the normal volatility that gives the same price at the money
            root, level = np.sqrt(self.expiry)[..., None], (self.forward + self.surface.displacement)[..., None]
            vols = level * np.sqrt(2 * np.pi) / root * erf(vols * root / np.sqrt(8))
        total: Matrix = sum(vols[:, at] * self.weight[:, at, None] for at in range(_EXPIRIES.size))  # type: ignore[assignment]
        return total


def read(
    name: str, surface: Surface, curve: Curve, bonds: Index, span: tuple[Vector, Vector, Vector], reversion: Vector
) -> Reading:
    """`span` is each bond's first exercise, last exercise and maturity, in years."""
    first, last, maturity, reversion = (column[:, None] for column in (*span, reversion))
    expiry = first + (last - first) * _EXPIRIES
    tenor = maturity - expiry
    along = tenor[..., None] * (_NODES + 1) / 2
    discounts = curve.discount(expiry[..., None] + along) * _WEIGHTS * tenor[..., None] / 2
    annuity, final = discounts.sum(axis=-1), curve.discount(maturity)
    rate = (curve.discount(expiry) - final) / annuity  # of a swap that pays continuously
    # How far a semiannual swap rate moves for each unit that the short rate does.
    moved = final * decayed(reversion, tenor) + rate * (discounts * decayed(reversion[..., None], along)).sum(axis=-1)
    ratio = moved / annuity * np.exp(rate / 2) * np.sqrt(decayed(2 * reversion, expiry) / expiry)
    vega = annuity * np.sqrt(expiry)
    weight = vega / (vega * ratio).sum(axis=1, keepdims=True)
    beyond = np.zeros(bonds.size, bool)
    for axis, points in ((surface.expiries, expiry[:, 0]), (surface.tenors, tenor[:, 0])):
        beyond |= (points > axis[-1] + _EDGE) & (axis.size > 1)
    cells = surface_weights(surface, expiry.ravel(), tenor.ravel())
    return Reading(name, surface, bonds, cells, expiry, 2 * np.expm1(rate / 2), weight, beyond)
