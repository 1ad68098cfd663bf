"""Values that look wrong. Nothing is changed: only the data's owner can tell a bad tick from a bad day."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from app.readers.cells.words import listing
from app.readers.options import DEFAULT_NAME
from app.store.dataset import Dataset, Unit
from models.arrays import Dates, Index, Matrix, Vector
from models.curves.tenors import to_label
from models.errors import Notice

EXAMPLES = 8  # in one warning
WINDOW = 15  # moves on each side that say what is usual
SPIKE_MOVES = 10  # usual moves that make a jump
SPIKE_FLOOR = 0.25  # percent: a smaller jump in a rate is not worth a warning
SPIKE_LENGTH = 3  # observations within which a jump is undone
SPIKE_RATIO = 2  # a volatility that changes by this factor has jumped, if that is half of SPIKE_MOVES too
ZERO_MOVES = 4  # usual moves between a zero and each of its neighbours
ZERO_FLOOR = 0.1  # percent
STALE_RUN = 10  # equal values in a row
GAP_DAYS = 11  # no market's holidays last longer

_ADVICE = {
    "unit_suspect": "Values that may be in another unit",
    "zero_suspect": "Zeros among values far from zero, as when 0 is typed for a holiday (missing=0 reads every zero "
    "as missing)",
    "spike": "Jumps that revert at once",
    "stale": "Values that do not change",
    "gap": "Gaps with no value",
}


@dataclass(frozen=True)
class _Line:
    """One tenor's history, or one series, on the dates that have a value."""

    label: str
    dates: Dates
    values: Vector
    moves: Vector
    is_rate: bool  # in percent, so that sizes mean something


@dataclass(frozen=True)
class _Finding:
    code: str
    weight: float  # the heaviest are shown
    text: str
    count: int = 1  # how many it stands for


def inspect(dataset: Dataset) -> list[Notice]:
    """Warnings about the values, one for each kind of doubt, naming the dates and tenors of the worst cases."""
    notices = list(_calendar(dataset.dates))
    for name, curve in dataset.curves.items():
        notices += _unlikely_tenors(name, curve.tenors)
    findings: dict[str, list[_Finding]] = defaultdict(list)
    for name, labels, values in _tables(dataset):
        lines = [
            line
            for label, column in zip(labels, values.T.copy(), strict=True)
            if (line := _line(label, dataset, column))
        ]
        if not lines:
            continue
        found = list(_gaps(name, lines, dataset.dates[~np.isnan(values).all(axis=1)]))
        for line in lines:
            zeros = _zeros(line)
            spikes = _spikes(line, zeros)
            if not spikes and dataset.kind == "surfaces" and line.values.min() > 0:
                spikes = _spikes(line, zeros, in_ratios=True)
            found += [*_zero_findings(line, zeros), *spikes, *_stale(line)]
        if dataset.kind != "series":
            notices += _wrong_unit(name, values, dataset)
            found += [*_unit_breaks(lines), *_odd_tenors(lines)]
        for finding in found:
            findings[finding.code].append(finding)
    for code in (code for code in _ADVICE if code in findings):
        worst = sorted(findings[code], key=lambda finding: -finding.weight)[:EXAMPLES]
        more = sum(finding.count for finding in findings[code]) - len(worst)
        rest = f"; and {more:,} more" if more else ""
        notices.append(Notice(code, f"{_ADVICE[code]}: {'; '.join(finding.text for finding in worst)}{rest}."))
    return notices


def _tables(dataset: Dataset) -> Iterator[tuple[str, list[str], Matrix]]:
    for name, curve in dataset.curves.items():
        quoted = curve.values if curve.filled is None else np.where(curve.filled, np.nan, curve.values)
        yield name, [f"{_lead(name)}{to_label(tenor)}" for tenor in curve.tenors], quoted
    for name, values in dataset.series.items():
        yield name, [name], values[:, None]
    for name, surface in dataset.surfaces.items():
        # The second axis may be strikes, which are not spans of time.
        second = [to_label(tenor) if surface.tenors[0] > 0 else f"{tenor:g}" for tenor in surface.tenors]
        labels = [f"{_lead(name)}{to_label(expiry)} x {tenor}" for expiry in surface.expiries for tenor in second]
        yield name, labels, surface.values.reshape(len(dataset.dates), -1)


def _lead(name: str) -> str:
    return "" if name == DEFAULT_NAME else f"{name} "


def _line(label: str, dataset: Dataset, values: Vector) -> _Line | None:
    present, dates = ~np.isnan(values), dataset.dates
    if not present.all():
        dates, values = dates[present], values[present]
    return _Line(label, dates, values, np.diff(values), dataset.kind != "series") if len(values) else None


def _worst(code: str, weights: Vector, describe: Callable[[int], str]) -> list[_Finding]:
    """Findings for the heaviest few cases; the last stands for the rest too."""
    order = np.argsort(-weights, kind="stable")[:EXAMPLES].tolist()
    rest = len(weights) - len(order)
    return [_Finding(code, weights[at], describe(at), 1 + rest * (at == order[-1])) for at in order]


def _usual_move(moves: Vector, first: Index, last: Index) -> tuple[Vector, Index]:
    """The typical size of the moves before `first` and after `last`, and how many there were to judge by."""
    steps = np.arange(1, WINDOW + 1)
    around = np.concatenate([first[:, None] - steps, last[:, None] + steps], axis=1)
    inside = (around >= 0) & (around < len(moves))
    sizes = np.sort(np.where(inside, np.abs(moves[around.clip(0, len(moves) - 1)]), np.inf), axis=1)
    counts = inside.sum(axis=1)
    # The upper quartile: a median is 0 where quotes are coarse, and a mean is spoilt by the next bad tick.
    return np.where(counts > 0, sizes[np.arange(len(first)), counts * 3 // 4], 0), counts


def _zeros(line: _Line) -> Index:
    """Zeros, alone or a few in a row, whose neighbours are on one side of zero and far from it."""
    zeros = np.flatnonzero(line.values == 0)
    others = np.flatnonzero(line.values) if len(zeros) else zeros
    if not len(others) or (not line.is_rate and len(others) < max(3, 4 * len(zeros))):
        return zeros[:0]
    place = np.searchsorted(others, zeros)
    before, after = (line.values[others[at.clip(0, len(others) - 1)]] for at in (place - 1, place))
    usual, _ = (
        _usual_move(np.diff(line.values[others]), place - 1, place - 1)
        if len(others) > 1
        else (np.zeros(len(zeros)), 0)
    )
    least = np.maximum(ZERO_MOVES * usual, ZERO_FLOOR * line.is_rate)
    return zeros[(before * after > 0) & (np.minimum(np.abs(before), np.abs(after)) > least)]


def _zero_findings(line: _Line, zeros: Index) -> list[_Finding]:
    if not len(zeros):
        return []
    others = np.flatnonzero(line.values)
    beside = line.values[others[(np.searchsorted(others, zeros) - 1).clip(0)]]
    return _worst(
        "zero_suspect", np.abs(beside), lambda at: f"{line.label} on {line.dates[zeros[at]]} (beside {beside[at]:.6g})"
    )


def _spikes(line: _Line, zeros: Index, *, in_ratios: bool = False) -> list[_Finding]:
    """`in_ratios` is for volatilities, which can fall to a fraction of themselves by less than the floor for rates."""
    dates, values, moves = line.dates, line.values, line.moves
    if len(zeros):  # already reported
        dates, values = np.delete(dates, zeros), np.delete(values, zeros)
        moves = np.diff(values)
    quoted, floor, many = values, SPIKE_FLOOR * line.is_rate, float(SPIKE_MOVES)
    if in_ratios:
        values, floor, many = np.log(values), np.log(SPIKE_RATIO), SPIKE_MOVES / 2
        moves = np.diff(values)
    if len(moves) < 2:
        return []
    sizes = np.abs(moves)
    sample = np.sort(sizes[:: max(1, len(sizes) // 200)])
    sample = sample[sample > 0]
    typical = sample[(len(sample) - 2) // 2] if len(sample) > 4 else 0.0
    large = np.flatnonzero(sizes > max(floor, many / 2 * typical))
    if len(large) < 2:
        return []
    out, back = large[:-1], large[1:]
    size = np.minimum(sizes[out], sizes[back])
    reverts = (back - out <= SPIKE_LENGTH) & (np.abs(values[back + 1] - values[out]) < size / 2)
    out, back, size = out[reverts], back[reverts], size[reverts]
    usual, counts = _usual_move(moves, out, back)
    # With few moves to judge by, only a jump of a whole point (or of a series' own level) is beyond doubt.
    beyond_doubt = size > (1 if line.is_rate else 5 * np.abs(values[out]))
    jumps = (size > many * usual) & ((counts >= 6) | beyond_doubt)
    out, size, usual = out[jumps], size[jumps], usual[jumps]
    return _worst(
        "spike",
        size if line.is_rate else size / np.maximum(usual, size / 1000),
        lambda at: f"{line.label} on {dates[out[at] + 1]} ({quoted[out[at] + 1]:.6g} after {quoted[out[at]]:.6g})",
    )


def _stale(line: _Line) -> list[_Finding]:
    still = np.flatnonzero(line.moves == 0)
    if len(still) < STALE_RUN - 1:
        return []
    breaks = np.flatnonzero(np.diff(still) > 1)
    first, last = still[np.r_[0, breaks + 1]], still[np.r_[breaks, -1]] + 1
    long = last - first + 1 >= STALE_RUN
    first, last = first[long], last[long]
    return _worst(
        "stale",
        (last - first).astype(float),
        lambda at: (
            f"{line.label} is {line.values[first[at]]:.6g} from {line.dates[first[at]]} to {line.dates[last[at]]} "
            f"({last[at] - first[at] + 1} dates)"
        ),
    )


def _gaps(name: str, lines: list[_Line], dates: Dates) -> Iterator[_Finding]:
    """A gap in all of a curve's tenors is reported once, under the curve's name."""
    shared: set[tuple[int, int]] = set()
    for label, days in [
        (_lead(name).strip() or "all tenors", dates),
        *((line.label, line.dates) for line in lines if len(line.dates) < len(dates)),
    ]:
        numbers = days.view(np.int64)
        steps = np.diff(numbers)
        if len(steps) < 3 or steps.max() <= GAP_DAYS:
            continue
        starts = np.flatnonzero(steps > max(GAP_DAYS, 1.9 * np.median(steps)))
        starts = starts[[(numbers[at], numbers[at + 1]) not in shared for at in starts]] if len(starts) else starts
        if days is dates:
            shared = {(numbers[at], numbers[at + 1]) for at in starts}
        yield from _worst("gap", steps[starts].astype(float), partial(_gap_text, label, days, starts))


def _gap_text(label: str, days: Dates, starts: Index, at: int) -> str:
    return f"{label} between {days[starts[at]]} and {days[starts[at] + 1]}"


def _wrong_unit(name: str, values: Matrix, dataset: Dataset) -> list[Notice]:
    """A whole curve or surface at a level that another unit would explain."""
    sample = np.abs(values[:: max(1, len(values) // 500)])
    sample = sample[sample > 0]
    if not len(sample):
        return []
    is_cds = name in dataset.curves and dataset.curves[name].quote == "cds"
    low, high = (0.03, 10) if is_cds else (0.2, 25) if dataset.kind == "curves" else (0.04, 150)
    middle = float(np.median(sample))
    if sample.max() >= low and middle <= high:
        return []
    order: list[Unit] = ["decimal", "percent", "bp"]
    likely = order.index(dataset.unit) + (1 if middle > high else -1)
    cure = f"If they are in {order[likely]}, set unit={order[likely]}." if 0 <= likely < 3 else "Check their scale."
    return [Notice("unit_suspect", f"Read in {dataset.unit}, the values of {name} are typically {middle:.3g}%. {cure}")]


def _unlikely_tenors(name: str, tenors: Vector) -> list[Notice]:
    """Tenors that no market quotes, as when a code's digits or a frequency are taken for one."""
    days, months = tenors * 365, tenors * 12
    is_short = (days < 7.5) | ((days < 370) & (np.abs(days / 7 - np.round(days / 7)) < 0.01))
    # A pillar counted in days lies a weekend or a long month away from its whole number of months.
    slack = np.where(tenors < 1, 4, np.minimum(3 + 2 * tenors, 12)) * 12 / 365
    step = np.where(tenors < 2, 1, 3)
    is_near = np.abs(months - step * np.round(months / step)) <= slack
    odd = ~(is_short | is_near | (np.abs(2 * months - np.round(2 * months)) < 0.01))
    if 2 * odd.sum() > len(tenors) or (odd.any() and len(tenors) > 3 and tenors[-1] < 1 and days[0] > 7.5):
        doubt = f"are not ones that a market quotes ({listing(map(to_label, tenors[odd]), 5)})"
    elif days[-1] < 27:
        doubt = f"end at {to_label(tenors[-1])}"
    elif tenors[0] >= 20 and tenors[-1] > 60:
        doubt = f"run from {to_label(tenors[0])} to {to_label(tenors[-1])}"
    elif tenors[-1] > 100 and len(tenors) < 50 and tenors[-1] % 12 == 0:
        doubt = f"reach {to_label(tenors[-1])}, as months would if they were read as years"
    else:
        return []
    cure = "Check them in a dry run, and set tenor_unit or label the columns, as in columns=CODE=10Y."
    return [Notice("tenor_suspect", f"The tenors of {name} {doubt}. {cure}")]


def _unit_breaks(lines: list[_Line]) -> Iterator[_Finding]:
    """A tenor that changes scale a hundredfold on some date."""
    for line in lines:
        steps = np.flatnonzero(np.abs(line.moves) > 0.5)
        if not len(steps):
            continue
        before, after = np.abs(line.values[steps]), np.abs(line.values[steps + 1])
        small, large = np.minimum(before, after), np.maximum(before, after)
        steps = steps[(large > 50 * small) & (large < 200 * small) & (line.values[steps] * line.values[steps + 1] > 0)]
        yield from _worst("unit_suspect", np.abs(line.moves[steps]), partial(_break_text, line, steps))


def _odd_tenors(lines: list[_Line]) -> Iterator[_Finding]:
    """A tenor on another scale than the tenors beside it."""
    samples = [np.sort(np.abs(line.values[:: max(1, len(line.values) // 100)])) for line in lines]
    highs = [float(sample[-1]) for sample in samples]
    for at, line in enumerate(lines if len(lines) > 2 else []):
        beside = [highs[other] for other in (at - 1, at + 1) if 0 <= other < len(lines)]
        middle = float(samples[at][len(samples[at]) // 2])
        if 0 < 40 * highs[at] < min(beside) and min(beside) > 1:
            text = f"{line.label} stays within {highs[at]:.3g}%, far below the tenors beside it"
            yield _Finding("unit_suspect", min(beside), text)
        elif middle > max(25, 20 * max(beside)):
            yield _Finding(
                "unit_suspect", middle, f"{line.label} is typically {middle:.3g}%, far above the tenors beside it"
            )


def _break_text(line: _Line, steps: Index, at: int) -> str:
    step = steps[at]
    return f"{line.label} goes from {line.values[step]:.6g} to {line.values[step + 1]:.6g} on {line.dates[step + 1]}"


def _calendar(dates: Dates) -> Iterator[Notice]:
    """Weekend dates in a history of business days."""
    if len(dates) < 20 or np.median(np.diff(dates.view(np.int64))) > 1:
        return
    weekdays = (dates.view(np.int64) + 3) % 7  # 0 is Monday
    counts = np.bincount(weekdays, minlength=7)
    if counts[6] > len(dates) / 10 and counts[4] < counts[6] / 10:
        yield Notice(
            "dates_suspect",
            "The dates run from Sunday to Thursday. Unless that is the market's week, they are a day early, as when "
            "local midnight is written in UTC.",
        )
    elif 0 < counts[5:].sum() < len(dates) / 5:
        weekends = dates[weekdays >= 5]
        yield Notice(
            "weekend_dates", f"Some dates fall on a weekend, and count as observations: {listing(weekends, 3)}."
        )
