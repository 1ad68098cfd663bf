"""Carrying a shock on through time by the VECM, as far as the history determines that.

Long-run relations rest on a few slow swings, so a few more months of data can triple their effect or reverse it. The
VECM is therefore estimated again without each of several stretches of time. That is a jackknife, and gives a standard
error for what error correction adds to a shock. The addition is shrunk by its error, curve by curve.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from models.arrays import BP, Stack, Vector
from models.crosscurve import conditional
from models.crosscurve.cointegration import transition
from models.crosscurve.disturbances import Disturbance
from models.crosscurve.joint import JointChanges
from models.crosscurve.system import Options, System
from models.errors import InputError, Notice

STRETCHES = 8
NEEDED_ERRORS = 2.0  # an addition counts only beyond this many standard errors
MATERIAL = 0.1  # of the shock's largest effect
MAX_AMPLIFICATION = 2.0
_JUDGED_DATES = 50


@dataclass(frozen=True)
class Propagation:
    system: System
    options: Options
    steps: Stack  # the transition of the whole period, then one without each stretch

    @classmethod
    def of(cls, system: System, options: Options) -> "Propagation":
        lags = options.johansen.lags
        stretch = np.linspace(0, STRETCHES, system.dates.size - lags - 1, endpoint=False).astype(int)
        problem = system.factors, system.reference, system.pairs, lags
        steps = [transition(*problem)]
        for omitted in range(STRETCHES):
            try:
                steps.append(transition(*problem, stretch != omitted))
            except np.linalg.LinAlgError:  # a curve moves only in that stretch, so nothing can be trusted
                steps.append(steps[0] * np.nan)
        return cls(system, options, np.array(steps))

    def through_history(
        self, joint: JointChanges, disturbances: Sequence[Disturbance], impact: Stack, shrink: bool
    ) -> tuple[Stack, list[Notice]]:
        """`impact` is the shocked history less the baseline without the VECM: (dates, curves, tenors)."""
        problem, every = (self.system, self.options, joint, disturbances), max(len(impact) // _JUDGED_DATES, 1)
        raw = conditional.deviations_under(*problem, self.steps[:1])[:, 0]
        trust = _trust(conditional.deviations_under(*problem, self.steps, every) - impact[::every, None])
        # A covariate's effect is a random walk, whose sign means nothing.
        signed = all(one.target != "covariate" for one in disturbances)
        return self._judged(impact, raw, trust, shrink, signed)

    @np.errstate(over="ignore", invalid="ignore")
    def later(self, space: conditional.Space, change: Vector, count: int, shrink: bool) -> tuple[Stack, list[Notice]]:
        """The yields' change (curves, tenors), `count` observations after the vector `change`, with nothing held."""
        size, vectors = 3 * len(self.system.curves), np.tile(change, (len(self.steps), 1))
        vectors[:, :size] = np.linalg.matrix_power(self.steps, count)[:, :size, :size] @ change[:size]
        impact, found = space.yields(change[None]), space.yields(vectors[None])
        effect, notices = self._judged(impact, found[:, 0], _trust(found - impact), shrink, signed=True)
        return effect[0], notices

    @np.errstate(over="ignore", invalid="ignore")
    def _judged(
        self, impact: Stack, raw: Stack, trust: Vector, shrink: bool, signed: bool
    ) -> tuple[Stack, list[Notice]]:
        added, peak, notices = raw - impact, np.abs(impact).max(), []
        effect = impact + np.where(trust[:, None] > 0, trust[:, None] * added, 0.0) if shrink else raw
        largest = np.nan_to_num(np.abs(added).max(axis=(0, 2)), nan=np.inf, posinf=np.inf)
        doubts = [
            f"{name} ({f'up to {size / BP:.0f} bp' if size < 1 else 'without bound'}, {share:.0%} trusted)"
            for name, size, share in zip(self.system.curves, largest, trust, strict=True)
            if share < 0.5 and size > MATERIAL * peak
        ]
        if doubts:
            cure = (
                "Only the trusted share is applied." if shrink else 'Propagation "vecm" applies the trusted share only.'
            )
            message = (
                f"The history does not determine the long-run effect on {', '.join(doubts)}: what error correction "
                f"adds to the shock changes too much when a stretch of dates is left out. {cure}"
            )
            notices.append(Notice("propagation_uncertain", message))
        turned = signed and (np.minimum(np.abs(impact), -np.sign(impact) * effect) > MATERIAL * peak).any()
        if turned or not np.abs(effect).max() <= MAX_AMPLIFICATION * peak:
            fault = (
                "reverses a yield's change" if turned else f"multiplies the shock more than {MAX_AMPLIFICATION:g} times"
            )
            message = f"Error correction {fault}. Do without propagation, or check it on a fit of another period."
            if not np.abs(effect).max() < max(1.0, MAX_AMPLIFICATION * peak):
                raise InputError(message)
            notices.append(Notice("propagation_unstable", message))
        return effect, notices


@np.errstate(all="ignore")
def _trust(added: Stack) -> Vector:
    """The share of each curve's addition to keep, from (dates, transitions, curves, tenors). It is James-Stein's."""
    signal = (added[:, 0] ** 2).sum(axis=(0, 2))
    variance = (STRETCHES - 1) * ((added[:, 1:] - added[:, :1]) ** 2).sum(axis=(0, 3)).mean(axis=0)
    return np.nan_to_num(1 - NEEDED_ERRORS**2 * variance / signal).clip(0, 1)
