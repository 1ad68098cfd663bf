"""Samples of baseline and shocked curves on one date, for the two-sample tests (Katz et al. 2025, appendix E.4)."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from models.arrays import BP, Stack
from models.crosscurve.disturbances import Disturbance
from models.crosscurve.model import CrossCurve, Shock
from models.crosscurve.system import System
from models.errors import Notice

NOISE_INTERVAL = float(ndtri(0.9995))  # standard errors on each side of a 99.9% interval


def factor_noise(system: System) -> Stack:
    """Each curve's covariance of least-squares factors, σ² (Φ'Φ)⁻¹ (E.5), with σ² pooled over the window."""
    residuals = system.rates - system.yields(system.factors)
    return np.array(
        [
            (residuals[:, curve, own] ** 2).sum(axis=1).mean()
            / max(own.sum() - 3, 1)
            * np.linalg.inv(one[own].T @ one[own])
            for curve, (one, own) in enumerate(zip(system.loadings(), system.quoted, strict=True))
        ]
    )


def _half_width(system: System, shock: Disturbance, row: int, jitter: float, notices: list[Notice]) -> float:
    """ω of E.7: `jitter` of the size, or less where that keeps every sampled size clear of the baseline's noise."""
    if shock.target == "covariate" or not shock.size:
        return jitter * abs(shock.size)
    curve = system.curve(shock.subject)
    reading = np.eye(3)[shock.factor] if shock.tenor is None else system.loadings(np.array([shock.tenor]))[curve, 0]
    noise = NOISE_INTERVAL * float(np.sqrt(reading @ factor_noise(system)[curve] @ reading))
    reached = abs(float(shock.amounts(shock.baseline(system))[row]))
    if reached > noise:
        return abs(shock.size) * min(jitter, 1 - noise / reached)
    message = (
        f"On {system.dates[row]} the shock to {shock} is {reached / BP:.1f} bp, inside the ±{noise / BP:.1f} bp that "
        "holds 99.9% of the fit's own noise, so the tests may not tell it from the baseline."
    )
    notices.append(Notice("shock_within_noise", message))
    return jitter * abs(shock.size)


def resample(
    model: CrossCurve,
    shock: Shock | None,
    window: int,
    row: int,
    samples: int,
    rng: np.random.Generator,
    *,
    jitter: float = 0.1,
    noisy_shocks: bool = True,
) -> tuple[Stack, list[Notice]]:
    """(samples, curves, tenors) on one row of a window; the baseline's if there is no shock.

    The paper adds the factors' noise to the baseline alone, so that even a shock of nothing would differ from it in
    covariance. With `noisy_shocks` both sides have it, and the tests hold their size.
    """
    system = model.systems[window]
    roots = np.linalg.cholesky(factor_noise(system) + 1e-30 * np.eye(3)) * (shock is None or noisy_shocks)
    notices: list[Notice] = []
    widths = [_half_width(system, one, row, jitter, notices) for one in shock.disturbances] if shock else []
    drawn = np.empty((samples, *system.quoted.shape))
    for sample in range(samples):
        noise = np.einsum("cij,tcj->tci", roots, rng.standard_normal(system.factors.shape))
        if shock is None:
            drawn[sample] = model.baseline(window, noise)[row]
            continue
        sized = tuple(
            replace(one, size=one.size + width * rng.uniform(-1, 1))
            for one, width in zip(shock.disturbances, widths, strict=True)
        )
        path, found = model.shocked(window, replace(shock, disturbances=sized), noise)
        drawn[sample] = path[row]
        seen = {notice.code for notice in notices}
        notices += [notice for notice in found if notice.code not in seen]
    return drawn, notices


def skip_samples(system: System, shock: Shock | None, samples: int, rng: np.random.Generator) -> None:
    """Draw what `resample` would, and compute nothing."""
    for _ in range(samples):
        rng.standard_normal(system.factors.shape)
        rng.uniform(size=len(shock.disturbances) if shock else 0)
