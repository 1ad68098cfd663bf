"""Extending a curve beyond its liquid part to an ultimate forward rate, as Solvency II does.

`ultimate` is that rate continuously compounded: an UFR of 3.3% is ln(1.033).
"""

from dataclasses import dataclass

import numpy as np

from models.arrays import BP, Matrix, Vector
from models.curves.bootstrap import coupon_times
from models.curves.interpolation import union
from models.errors import InputError

LEAST_SPEED, _MOST_SPEED = 0.05, 5.0
_MILLIONTHS = 10**6  # EIOPA gives the speed to six decimals


@dataclass(frozen=True)
class Instruments:
    """Payments that a curve must reprice."""

    times: Vector
    payments: Matrix  # (instruments, times)
    prices: Vector

    @classmethod
    def zeros(cls, tenors: Vector, rates: Vector) -> "Instruments":
        return cls(tenors, np.eye(tenors.size), np.exp(-tenors * rates))

    @classmethod
    def par(cls, tenors: Vector, coupons: Vector, frequency: int) -> "Instruments":
        """Bonds at par, which swaps on one curve are too. `coupons` are what a year of 365 days accrues."""
        schedules = [coupon_times(tenor, frequency) for tenor in tenors]
        times = union(*(own[1:] for own in schedules))
        payments = np.zeros((tenors.size, times.size))
        for row, coupon, own in zip(payments, coupons, schedules, strict=True):
            places = np.abs(times - own[1:, None]).argmin(axis=1)
            row[places] = coupon * np.diff(own)
            row[places[-1]] += 1
        return cls(times, payments, np.ones(tenors.size))


def _wilson(speed: float, times: Vector, nodes: Vector) -> Matrix:
    """α min − exp(−α max) sinh(α min), written so that it cannot overflow."""
    low, high = speed * np.minimum.outer(times, nodes), speed * np.maximum.outer(times, nodes)
    return low - (np.exp(low - high) - np.exp(-low - high)) / 2


@dataclass(frozen=True)
class SmithWilson:
    """Discount factors exp(−ultimate t) (1 + Σ H(t, node) weight), with EIOPA's α as `speed` and Qb as `weights`."""

    ultimate: float
    speed: float
    nodes: Vector
    weights: Vector

    @classmethod
    def through(cls, instruments: Instruments, ultimate: float, speed: float) -> "SmithWilson":
        times = instruments.times
        worth = instruments.payments * np.exp(-ultimate * times)
        system = worth @ _wilson(speed, times, times) @ worth.T
        return cls(ultimate, speed, times, np.linalg.solve(system, instruments.prices - worth.sum(axis=1)) @ worth)

    @classmethod
    def converging(cls, instruments: Instruments, ultimate: float, point: float) -> "SmithWilson":
        """With the least speed from 0.05 that brings the forward rate at `point` within 1 bp of the ultimate one."""

        def fitted(millionths: int) -> "SmithWilson":
            return cls.through(instruments, ultimate, millionths / _MILLIONTHS)

        low = high = round(LEAST_SPEED * _MILLIONTHS)
        while not fitted(high).gap(point) <= BP:  # the gap need not fall steadily, so take small strides
            low, high = high, round(1.2 * high)
            if high > _MOST_SPEED * _MILLIONTHS:
                raise InputError(
                    f"no speed brings the forward rate within 1 bp of the ultimate rate at {point:g} years. Check the "
                    "rates, or set a later convergence_point."
                )
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if fitted(middle).gap(point) <= BP else (middle, high)
        return fitted(high)

    def _excess(self, times: Vector) -> Vector:
        return 1 + _wilson(self.speed, times, self.nodes) @ self.weights

    def gap(self, point: float) -> float:
        """How far the instantaneous forward rate is from the ultimate one, at a point beyond the last node."""
        fading = np.exp(self.speed * (self.nodes - point)) - np.exp(-self.speed * (self.nodes + point))
        excess = self._excess(np.array([point]))[0]
        return float(abs(self.speed * fading @ self.weights / 2 / excess)) if excess > 0 else np.inf

    def rates(self, times: Vector) -> Vector:
        excess = self._excess(times)
        if (excess <= 0).any():
            raise InputError(
                f"the Smith-Wilson discount factor is not positive at {times[excess <= 0][0]:g} years. Raise alpha."
            )
        return self.ultimate - np.log(excess) / times


@dataclass(frozen=True)
class Smoothing:
    """The method from 2027: beyond `point`, forward rates fade from a last liquid one to the ultimate one."""

    ultimate: float
    speed: float
    point: float  # the first smoothing point
    previous: float  # the liquid tenor before it, or zero
    tenors: Vector  # the point, and later liquid tenors
    weights: Vector  # of the forward rates that end at them; they add up to one

    @property
    def liquid(self) -> Vector:
        """The tenors whose rates decide the extrapolation."""
        return np.concatenate([[self.previous, self.point], self.tenors])

    def last_liquid_forward(self, rates: Vector) -> float:
        """From the zero rates at `liquid`."""
        liquid, logs = self.liquid, self.liquid * rates
        first = np.where(self.tenors > self.point, 1, 0)
        return float(self.weights @ ((logs[2:] - logs[first]) / (self.tenors - liquid[first])))

    def beyond(self, rates: Vector, times: Vector) -> Vector:
        """Zero rates at times from the point on, given those at `liquid`."""
        years = times - self.point
        faded = -np.expm1(-self.speed * years) / self.speed
        gap = self.last_liquid_forward(rates) - self.ultimate
        return (self.point * rates[1] + self.ultimate * years + gap * faded) / times


def flat_forwards(tenors: Vector, rates: Vector, times: Vector) -> Vector:
    """Zero rates at times up to the last tenor, with constant forward rates between tenors."""
    return np.interp(times, np.append(0.0, tenors), np.append(0.0, tenors * rates)) / times


@dataclass(frozen=True)
class Smoothed:
    """How a curve was extrapolated, which a shock needs to extrapolate it again."""

    smoothing: Smoothing
    basis: Vector  # at `smoothing.liquid`: the quoted zero rates less the extrapolated ones
