"""The `shock_comparison` analysis: do shocks give curves that differ from the baseline's, and from each other's?"""

from collections import defaultdict
from contextlib import nullcontext
from copy import deepcopy
from dataclasses import asdict
from datetime import date
from itertools import combinations
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from app.engine.context import Context
from app.engine.fields import Label, Result, Schema, Seed, Tenor
from app.engine.kind import Chart, JobKind, Outcome
from app.engine.parts import Piece, divide
from app.engine.statistics import TestResult
from app.kinds.crosscurve.histories import BASELINE, CrossCurveAnalysis
from app.kinds.crosscurve.moves import pointing_at
from models.arrays import BP, Matrix, Stack
from models.crosscurve import twosample
from models.crosscurve.model import CrossCurve, Shock
from models.crosscurve.resampling import resample, skip_samples
from models.crosscurve.system import System
from models.errors import InputError, Notice

PAPER_OBSERVATION = 249  # the 250th day of the shock
_SAMPLES_IN_A_PIECE = 5


class ComparedYields(Schema):
    """One yield; without `tenor`, a whole curve; without `curve`, that tenor of every curve; with neither, all."""

    curve: Label | None = None
    tenor: Tenor | None = None
    minus_curve: Label | None = Field(default=None, description="Take spreads over this curve.")
    minus_tenor: Tenor | None = Field(default=None, description="Take spreads over this tenor.")

    @model_validator(mode="after")
    def _not_itself(self) -> Self:
        spread = self.minus_curve or self.minus_tenor
        if spread and self.minus_curve in (None, self.curve) and self.minus_tenor in (None, self.tenor):
            raise ValueError("a spread needs two different yields")
        return self

    def label(self) -> str:
        def place(curve: str | None, tenor: float | None) -> str:
            return " ".join(part for part in (curve, f"{tenor:g}Y" if tenor else None) if part)

        other = place(self.minus_curve, self.minus_tenor)
        return (place(self.curve, self.tenor) or "all yields") + (f" - {other}" if other else "")

    def weights(self, system: System) -> Matrix:
        """(quantities, curves × tenors)."""
        rows = []
        for curve in [system.curve(self.curve)] if self.curve else range(len(system.curves)):
            for column in [system.column(self.tenor)] if self.tenor else np.flatnonzero(system.quoted[curve]):
                row = np.zeros(system.quoted.shape)
                row[curve, column] = 1
                if self.minus_curve or self.minus_tenor:
                    other = system.curve(self.minus_curve) if self.minus_curve else curve
                    row[other, system.column(self.minus_tenor) if self.minus_tenor else column] -= 1
                if row.any() and all(system.spans(at, system.tenors[tenor]) for at, tenor in np.argwhere(row)):
                    rows.append(row.ravel())
        if not rows:
            raise InputError(f"The fit's history does not cover {self.label()}. Choose tenors that the curves span.")
        return np.array(rows)


class ShockComparisonRequest(CrossCurveAnalysis):
    """Resamples the baseline and each shock, and tests every pair (Katz et al. 2025, appendices C and E.4)."""

    kind: Literal["shock_comparison"]
    compare: Annotated[list[ComparedYields], Field(min_length=1, max_length=100)] | None = Field(
        default=None, description="Default: each curve's 10Y-2Y spread (or the nearest tenors), and each whole curve."
    )
    year: int | None = Field(
        default=None, ge=1800, le=2299, description="Of a fit with yearly windows. Default: the last."
    )
    observation: int | None = Field(
        default=None, ge=0, le=100_000, description="Into the window, from 0. Default: the 250th, or the window's last."
    )
    samples: int = Field(default=20, ge=5, le=200, description="For the baseline and for each shock.")
    jitter: float = Field(default=0.1, ge=0, le=1, description="Sizes are uniform within this share of the given size.")
    noisy_shocks: bool = Field(
        default=True, description="Give shocked samples the baseline's estimation noise too. The paper does not."
    )
    permutations: int = Field(
        default=999, ge=0, le=9_999, description="For the covariance and copula tests. 0 uses the former's limit law."
    )
    seed: Seed = 0


class ShockContrast(Result):
    first: str
    second: str
    yields: str
    dimensions: int
    mean_difference_bp: list[float] = Field(description="The second less the first. The t statistics have its sign.")
    tests: dict[str, TestResult] = Field(
        description="For one dimension: student_t, welch_t, kolmogorov_smirnov, cramer_von_mises. For several: "
        "hotelling, hotelling_unequal, cai_liu_xia, bernstein_copula."
    )


class ShockComparisonResult(Result):
    """Tables: `tests`, with a row for each, and the `samples`."""

    date: date
    samples: int
    comparisons: list[ShockContrast]


def _compared(request: ShockComparisonRequest, system: System) -> dict[str, Matrix]:
    spreads = []
    for name, own in zip(system.curves, system.quoted, strict=True):
        tenors = system.tenors[own]
        short = tenors[np.abs(tenors[:-1] - 2).argmin()]
        longer = tenors[tenors > short]
        spreads.append(ComparedYields(curve=name, tenor=longer[np.abs(longer - 10).argmin()], minus_tenor=short))
    wanted = request.compare or [*spreads, *(ComparedYields(curve=name) for name in system.curves)]
    return {one.label(): one.weights(system) for one in wanted}


def check(request: ShockComparisonRequest, context: Context) -> tuple[CrossCurve, dict[str, Shock], int, int]:
    """The fit and its shocks, and the window and row to compare on."""
    model, shocks = request.resolve(context)
    years = [system.dates[0].item().year for system in model.systems]
    if request.year is not None and request.year not in years:
        raise InputError(f"No window of the fit starts in {request.year}; they start in {years}.", pointer="/year")
    window = years.index(request.year or years[-1])
    system = model.systems[window]
    row = min(PAPER_OBSERVATION, system.dates.size - 1) if request.observation is None else request.observation
    if row >= system.dates.size:
        raise InputError(
            f"The window's last observation is {system.dates.size - 1}, not {row}.", pointer="/observation"
        )
    sizes = [len(weights) for weights in _compared(request, system).values()]
    work = sum(size * request.samples * max(size, request.samples) for size in sizes if size > 1) * request.permutations
    context.limit(work * len(shocks) * (len(shocks) + 1), "steps of permutation tests", "valuations")
    return model, shocks, window, row


def _samples(
    request: ShockComparisonRequest,
    model: CrossCurve,
    shocks: dict[str, Shock],
    at: tuple[int, int],
    rng: np.random.Generator,
    context: Context,
) -> dict[str, Stack]:
    """Of the baseline and each shock. All draws are one stream, and each piece starts at its own place in it."""
    pieces = []
    for place, (name, shock) in enumerate([(BASELINE, None), *shocks.items()], -1):
        for first in range(0, request.samples, _SAMPLES_IN_A_PIECE):
            count = min(_SAMPLES_IN_A_PIECE, request.samples - first)
            pieces.append((place, name, shock, count, deepcopy(rng)))
            skip_samples(model.systems[at[0]], shock, count, rng)

    def work(number: int) -> Piece:
        place, _, shock, count, start = pieces[number]
        with pointing_at(f"/shocks/{place}") if shock else nullcontext():
            drawn, notices = resample(
                model, shock, *at, count, deepcopy(start), jitter=request.jitter, noisy_shocks=request.noisy_shocks
            )
        return {"drawn": drawn, "notices": [asdict(notice) for notice in notices]}

    samples, said = defaultdict(list), set()
    for (_, name, *_), piece in zip(pieces, divide(context, len(pieces), work, context.stage(0, 0.6)), strict=True):
        samples[name].append(piece["drawn"])
        notices = [Notice(**one) for one in piece["notices"] if (name, one["code"]) not in said]
        said |= {(name, notice.code) for notice in notices}
        context.warn(*notices, about=name)
    return {name: np.concatenate(drawn) for name, drawn in samples.items()}


def _contrasts(
    request: ShockComparisonRequest,
    system: System,
    samples: dict[str, Stack],
    rng: np.random.Generator,
    context: Context,
) -> list[ShockContrast]:
    """A piece is one pair of histories on one set of yields."""
    pieces = []
    for label, weights in _compared(request, system).items():
        values = {name: drawn.reshape(len(drawn), -1) @ weights.T / BP for name, drawn in samples.items()}
        for (first, one), (second, two) in combinations(values.items(), 2):
            pieces.append((label, first, one, second, two, deepcopy(rng) if len(weights) > 1 else None))
            if len(weights) > 1:
                twosample.skip_multivariate(one, two, request.permutations, rng)

    def work(number: int) -> Piece:
        label, first, one, second, two, start = pieces[number]
        if start is None:
            outcomes = twosample.univariate(one[:, 0], two[:, 0])
        else:
            outcomes = twosample.multivariate(one, two, request.permutations, deepcopy(start))
        tests = {
            name: TestResult(statistic=found.statistic, p_value=found.p_value, note=found.undefined)
            for name, found in outcomes.items()
        }
        gap = (two.mean(axis=0) - one.mean(axis=0)).tolist()
        return ShockContrast(
            first=first, second=second, yields=label, dimensions=len(gap), mean_difference_bp=gap, tests=tests
        ).model_dump()

    return [ShockContrast(**piece) for piece in divide(context, len(pieces), work, context.stage(0.6, 1))]


def run(request: ShockComparisonRequest, context: Context) -> Outcome:
    model, shocks, window, row = check(request, context)
    system, rng = model.systems[window], np.random.default_rng(request.seed)
    samples = _samples(request, model, shocks, (window, row), rng, context)
    if not request.noisy_shocks:
        message = (
            "Without noisy_shocks only the baseline's samples carry the fit's noise, so the tests of distribution and "
            "covariance tell even a shock of nothing from it."
        )
        context.warn(Notice("p_value_unreliable", message))
    contrasts = _contrasts(request, system, samples, rng, context)
    rows = [
        (one.yields, one.first, one.second, name, test.statistic, test.p_value)
        for one in contrasts
        for name, test in one.tests.items()
    ]
    cells = [
        (name, number + 1, system.curves[curve], system.tenors[column].item(), 100 * rates[curve, column].item())
        for name, drawn in samples.items()
        for number, rates in enumerate(drawn)
        for curve, column in np.argwhere(system.quoted)
    ]
    tables = {
        name: dict(zip(columns.split(), zip(*content, strict=True), strict=True))
        for name, columns, content in (
            ("tests", "yields first second test statistic p_value", rows),
            ("samples", "history sample curve tenor rate_pct", cells),
        )
    }
    return Outcome(
        ShockComparisonResult(date=system.dates[row].item(), samples=request.samples, comparisons=contrasts),
        tables,
        charts=[
            Chart("Samples", "samples", "tenor", "percent", points=("rate_pct",), panels="curve", series="history")
        ],
    )


EXAMPLE = {
    "kind": "shock_comparison",
    "name": "example-shock_comparison",
    "fit": "example-cross_curve",
    "shocks": [
        {"name": "USD level", "factors": [{"curve": "USD", "quantile": 0.9, "quantile_of": "curve"}]},
        {"name": "EUR level", "factors": [{"curve": "EUR", "quantile": 0.9, "quantile_of": "curve"}]},
    ],
    "permutations": 199,
}
KINDS = (JobKind(ShockComparisonRequest, ShockComparisonResult, run, EXAMPLE, check),)
