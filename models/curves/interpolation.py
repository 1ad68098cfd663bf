"""Linear between nodes and flat outside: the rule of every move, and of curves unless they have constant forwards."""

from typing import Literal, TypeAlias

import numpy as np

from models.arrays import Index, Matrix, Vector

Interpolation: TypeAlias = Literal["linear_zero", "constant_forward"]

SAME_TENOR = 1e-9  # years; nodes closer than this are one node
FEW_ROWS = 8  # up to so many, it is quicker to interpolate each alone
_FINE_STEP = 0.05  # in the square root of time


def brackets(nodes: Vector, times: Vector) -> tuple[Index, Index, Vector]:
    """For each time, the nodes on either side and the weight of the later one."""
    place = np.interp(times, nodes, np.arange(nodes.size, dtype=float))
    lower = place.astype(np.int64)
    return lower, np.minimum(lower + 1, nodes.size - 1), place - lower


def interpolate(nodes: Vector, values: Matrix, times: Vector) -> Matrix:
    """Values at `times`, along the last axis."""
    if values.ndim == 1:
        return np.interp(times, nodes, values)
    if values.ndim == 2 and 0 < len(values) <= FEW_ROWS:
        return np.array([np.interp(times, nodes, row) for row in values])
    lower, upper, weight = brackets(nodes, times)
    below = values[..., lower]
    return below + (values[..., upper] - below) * weight


def weights(nodes: Vector, times: Vector) -> Matrix:
    """The (times, nodes) matrix that interpolates node values."""
    lower, upper, weight = brackets(nodes, times)
    matrix = np.zeros((times.size, nodes.size))
    rows = np.arange(times.size)
    matrix[rows, upper] = weight
    matrix[rows, lower] = 1.0 - weight
    return matrix


def union(*grids: Vector) -> Vector:
    """All the nodes of several grids, ascending."""
    nodes = np.concatenate(grids)
    nodes.sort()
    keep = np.empty(nodes.size, dtype=bool)
    keep[:1], keep[1:] = True, nodes[1:] - nodes[:-1] > SAME_TENOR
    return nodes[keep]


def constant_forward_rates(nodes: Vector, zeros: Vector, times: Vector) -> Vector:
    """Zero rates when the forward rate is constant between nodes, and keeps its last value beyond them."""
    knots, logs = np.append(0.0, nodes), np.append(0.0, nodes * zeros)
    last_forward = (logs[-1] - logs[-2]) / (knots[-1] - knots[-2])
    later = np.maximum(times, nodes[0])
    return (np.interp(later, knots, logs) + last_forward * np.maximum(later - nodes[-1], 0.0)) / later


def exposures(nodes: Vector, times: Vector, interpolation: Interpolation) -> Matrix:
    """The (times, nodes) matrix that takes zero rates to -log(discount factor), for times up to the last node."""
    if interpolation == "linear_zero":
        return weights(nodes, times) * times[:, None]
    return weights(np.append(0.0, nodes), times)[:, 1:] * nodes


def refined(nodes: Vector) -> Vector:
    """With more nodes, so close that the two interpolations agree between them, and one beyond the last.

    Where zero rates slope by s a year, the two differ by s h² / 4t in a step of h, and h = 0.1 √t makes that s / 400.
    """
    roots = np.arange(1, np.sqrt(nodes[-1]) / _FINE_STEP) * _FINE_STEP
    return union(nodes, np.unique(np.ceil(365 * roots**2)) / 365, nodes[-1:] + 1)
