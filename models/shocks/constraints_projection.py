"""The nearest curves that meet the constraints (Bogin and Doerner 2014, equations 7 and 8).

A scenario that breaks a constraint gets a correction from a factor family, added to its move. The distance is
the sum over curves of the mean squared correction on a monthly grid.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from graphlib import CycleError, TopologicalSorter

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import csr_array

from models.arrays import Index, Mask, Matrix, Progress, Vector, no_progress
from models.curves.interpolation import union, weights
from models.errors import InputError, LimitError, Notice
from models.shocks.constraints import Inequalities, irreducible
from models.shocks.constraints_solver import TOLERANCE, shortest_steps, unit_cost_basis

MAX_FREE_NODES = 200  # a solve grows with the cube of its unknowns
_ANY_LIFT = 1e3
_CHUNK_CELLS = 500_000  # scenarios times inequalities held at once


@dataclass(frozen=True)
class Projection:
    """Constrained moves, and for each scenario and rule what was broken and what holds the result."""

    moves: dict[str, Matrix]  # (scenarios, nodes) for each moving curve
    breach: Matrix  # (scenarios, rules): the most by which the shock broke the rule; zero if it did not
    breach_tenor: Matrix  # (scenarios, rules): where
    first_binding: Matrix  # (scenarios, rules): the shortest tenor at which the result rests on the bound, or NaN
    last_binding: Matrix
    largest_correction: dict[str, Vector]  # signed, at the node where it is largest in size
    notices: tuple[Notice, ...]

    @property
    def adjusted(self) -> Mask:
        return np.asarray((self.breach > 0).any(axis=1))


def monthly_grid(nodes: Vector) -> Vector:
    """Every month up to the last node, and any node under a month."""
    return union(np.arange(1, int(nodes[-1] * 12 + 1e-6) + 1) / 12, nodes[nodes < 1 / 12], nodes[-1:])


def _basis(nodes: Vector, loadings: Matrix | None) -> Matrix:
    """Corrections on the nodes that each cost one unit: from a family, or (None) one node at a time."""
    spread = weights(nodes, monthly_grid(nodes))
    if loadings is None:
        # Each node is weighted alone by the months it stands for, so that a plain floor is a plain clip.
        return np.diag(np.sqrt(len(spread) / np.maximum(spread.sum(axis=0), 0.5)))
    return loadings @ unit_cost_basis(spread @ loadings)


def _joint_stages(system: Inequalities, moving: Sequence[str]) -> list[list[str]]:
    """Curves that no order ties together are separate, smaller problems."""
    stages = [[name] for name in moving]
    for rule in system.rules:
        tied = [stage for stage in stages if set(stage) & set(rule.curves)]
        stages = [stage for stage in stages if stage not in tied] + [[name for stage in tied for name in stage]]
    return stages


def most_tied(system: Inequalities, nodes: Mapping[str, Vector], moving: Iterable[str]) -> int:
    """The most nodes that one problem has."""
    return max(sum(nodes[name].size for name in stage) for stage in _joint_stages(system, list(moving)))


def _upper_first_stages(system: Inequalities, moving: Sequence[str]) -> list[list[str]]:
    above = {name: [r.curves[1] for r in system.rules if r.kind == "order" and r.curves[0] == name] for name in moving}
    try:
        return [[name] for name in TopologicalSorter(above).static_order() if name in moving]
    except CycleError as error:
        raise InputError(
            f"The curves {', '.join(error.args[1][1:])} bound each other from both sides, so none can be settled "
            "first. Adjust them jointly."
        ) from None


@dataclass(frozen=True)
class _Stage:
    rows: Index  # the inequalities it answers for
    basis: Matrix  # (nodes of all curves, unknowns)
    effect: Matrix  # (rows, unknowns)


def _plan(system: Inequalities, stages: list[list[str]], bases: Mapping[str, Matrix]) -> list[_Stage]:
    plan = []
    for place, names in enumerate(stages):
        later = {name for stage in stages[place + 1 :] for name in stage}
        mine = [
            i for i, rule in enumerate(system.rules) if set(rule.curves) & set(names) and not later & set(rule.curves)
        ]
        rows = np.flatnonzero(np.isin(system.owners, mine))
        basis = block_diag(
            *(
                bases[name] if name in names else np.empty((at.stop - at.start, 0))
                for name, at in system.columns.items()
            )
        )
        if rows.size:
            plan.append(_Stage(rows, basis, system.matrix[rows] @ basis))
    return plan


def _correct(
    system: Inequalities, plan: list[_Stage], needs: Matrix, headroom: Matrix | None
) -> tuple[Matrix, Mask, Mask]:
    """The corrections, the rows that hold them, and whether each scenario has one. None exceeds its `headroom`."""
    corrections = np.zeros((len(needs), system.matrix.shape[1]))
    active, solved = np.zeros(needs.shape, dtype=bool), np.ones(len(needs), dtype=bool)
    for place, stage in enumerate(plan):
        effect, left = stage.effect, needs[:, stage.rows]
        if place:
            left = left - corrections @ system.matrix[stage.rows].T
        if headroom is not None:
            effect, left = np.vstack([effect, -stage.basis]), np.hstack([left, -headroom])
        found = shortest_steps(effect, left)
        corrections += found.steps @ stage.basis.T
        active[:, stage.rows] = found.active[:, : stage.rows.size]
        solved &= found.solved
    return corrections, active, solved


def _falls(system: Inequalities, moves: Mapping[str, Matrix], rows: Index) -> Matrix:
    """(rows, nodes of all curves): how far each node falls, and so may be lifted before it rises instead.

    On a curve that falls anywhere, a still node has no room: lifting it would raise the rates on the way to it.
    """
    room = np.full((rows.size, system.matrix.shape[1]), _ANY_LIFT)
    for name, move in moves.items():
        fall = -move[rows]
        held = (fall >= -TOLERANCE) & (fall > TOLERANCE).any(axis=1, keepdims=True)
        room[:, system.columns[name]] = np.where(held, np.maximum(fall, 0.0), _ANY_LIFT)
    return room


def _contradiction(system: Inequalities, moving: Sequence[str]) -> InputError | None:
    """The error that names the fewest rules that no curves at all can meet, if there are such."""
    if (system.room >= -TOLERANCE).all():  # the base itself meets them all
        return None
    free = np.concatenate([np.arange(system.columns[name].start, system.columns[name].stop) for name in moving])

    def conflict(rules: Sequence[int]) -> bool:
        rows = np.isin(system.owners, rules)
        return not shortest_steps(system.matrix[rows][:, free], -system.room[rows][None, :]).solved[0]

    everything = range(len(system.rules))
    if not conflict(everything):
        return None
    rules = [system.rules[place] for place in irreducible(everything, conflict)]
    held = sorted({name for rule in rules for name in rule.curves} - set(moving))
    return InputError(
        f"No curves can meet {' and '.join(rule.label for rule in rules)} at once"
        + (f", since the shock leaves {' and '.join(held)} where it is" if held else "")
        + ". Loosen one of them, shock all the curves that they name, or let the bounds relax to the base."
    )


def project(
    system: Inequalities,
    nodes: Mapping[str, Vector],
    moves: Mapping[str, Matrix],
    loadings: Mapping[str, Matrix] | None,
    upper_first: bool = False,
    progress: Progress = no_progress,
    keep_falls: bool = False,
) -> Projection:
    """Correct the (scenarios, nodes) `moves` of the moving curves; the system's other curves stay at the base.

    `loadings` gives each moving curve's family on its nodes; None frees every node. With `upper_first`, as in
    the paper, an upper curve is settled alone and the curves below it give way. With `keep_falls`, a scenario that
    meets a floor is never corrected so far that a rate which fell rises instead. No move at all is always such a
    correction, unless a bound is enforced on a base that breaks it.
    """
    moving = list(moves)
    if (contradiction := _contradiction(system, moving)) is not None:
        raise contradiction
    joint = _joint_stages(system, moving)
    if loadings is None and (most := most_tied(system, nodes, moving)) > MAX_FREE_NODES:
        raise LimitError(
            f"Correcting node by node takes at most {MAX_FREE_NODES} nodes that bound each other, and these curves "
            f"have {most}. Correct within the factor family, or give the market fewer pillars."
        )
    # Each way takes the scenarios that the one before could not solve.
    ways = {"joint": (joint, loadings)}
    if upper_first:
        ways = {"upper_first": (_upper_first_stages(system, moving), loadings), **ways}
    if loadings is not None:
        ways["nodes"] = (joint, None)

    @cache
    def plan(way: str) -> list[_Stage]:
        stages, family = ways[way]
        return _plan(system, stages, {name: _basis(nodes[name], family[name] if family else None) for name in moving})

    def solve(needs: Matrix, rows: Index, headroom: Matrix | None = None) -> tuple[Matrix, Mask, Index]:
        """With the place in `ways` of the one that solved each."""
        corrections, active = np.zeros((rows.size, system.matrix.shape[1])), np.zeros(needs.shape, dtype=bool)
        waiting, used = np.arange(rows.size), np.zeros(rows.size, dtype=np.int64)
        for place, way in enumerate(ways):
            if waiting.size:
                room = None if headroom is None else headroom[waiting]
                corrections[waiting], active[waiting], solved = _correct(system, plan(way), needs[waiting], room)
                used[waiting], waiting = place, waiting[~solved]
        if waiting.size:
            raise InputError(
                f"The solver found no curves for scenario {rows[waiting[0]] + 1} that meet the constraints, which "
                "leave almost no room. Loosen a floor or add a buffer."
            )
        return corrections, active, used

    floors = np.array([rule.kind != "order" for rule in system.rules], dtype=bool)[system.owners]
    keep_falls = keep_falls and bool((system.room >= -TOLERANCE).all())
    count = len(moves[moving[0]])
    result = {name: moves[name].copy() for name in moving}
    largest = {name: np.zeros(count) for name in moving}
    breach, where = np.zeros((2, count, len(system.rules)))
    first, last = np.full((2, count, len(system.rules)), np.nan)
    taken = np.zeros(len(ways), dtype=np.int64)
    edges = np.searchsorted(system.owners, np.arange(len(system.rules) + 1))
    readings = csr_array(np.hstack([system.matrix[:, system.columns[name]] for name in moving]))
    size = max(_CHUNK_CELLS // max(system.room.size, 1), 1)
    for start in range(0, count, size):
        progress(start / count)
        needs = -system.room - (readings @ np.hstack([moves[name][start : start + size] for name in moving]).T).T
        violators = np.flatnonzero((needs > TOLERANCE).any(axis=1))
        needs, rows = needs[violators], start + violators
        corrections, active, used = solve(needs, rows)
        if keep_falls:
            falls, floored = _falls(system, moves, rows), (active | (needs > TOLERANCE))[:, floors].any(axis=1)
            again = floored & (corrections > falls + TOLERANCE).any(axis=1)
            corrections[again], active[again], used[again] = solve(needs[again], rows[again], falls[again])
            corrections[floored] = np.minimum(corrections[floored], falls[floored])  # the solver's last hair
        taken += np.bincount(used, minlength=len(ways))
        for name in moving:
            part = corrections[:, system.columns[name]]
            result[name][rows] += part
            largest[name][rows] = part[np.arange(rows.size), np.abs(part).argmax(axis=1)]
        for rule in range(len(system.rules)):
            span = slice(edges[rule], edges[rule + 1])
            worst = needs[:, span].max(axis=1)
            breach[rows, rule] = np.where(worst > TOLERANCE, worst, 0.0)
            where[rows, rule] = system.tenors[span][needs[:, span].argmax(axis=1)]
            binding = np.where(active[:, span], system.tenors[span], np.nan)
            first[rows, rule], last[rows, rule] = np.fmin.reduce(binding, axis=1), np.fmax.reduce(binding, axis=1)
    return Projection(
        result, breach, where, first, last, largest, _fallbacks(dict(zip(ways, taken.tolist(), strict=True)))
    )


def _fallbacks(taken: Mapping[str, int]) -> tuple[Notice, ...]:
    notices = []
    if "upper_first" in taken and taken["joint"]:
        message = f"In {taken['joint']} scenario(s) the lower curve had no room to give way alone, so both were moved."
        notices.append(Notice("constraints_solved_jointly", message))
    if taken.get("nodes"):
        message = (
            f"In {taken['nodes']} scenario(s) no curve of the factor family meets the constraints, so the nodes "
            "were corrected one by one."
        )
        notices.append(Notice("constraints_left_family", message))
    return tuple(notices)
