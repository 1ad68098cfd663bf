"""Two datasets as one: several files of an upload, or new rows on a stored history."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from dataclasses import replace as changed

import numpy as np
from numpy.typing import NDArray

from app.store.dataset import Dataset, QuotedCurve, QuotedSurface
from models.arrays import Dates, Mask, Stack, Vector
from models.curves.tenors import to_label
from models.errors import InputError, Notice

SAME_TENOR = 1e-4  # years: under an hour, yet wide enough for a month typed as 0.0833
SAME_VALUE = 1e-12  # relative: what a change of unit can do to the last digits


def merge(old: Dataset, new: Dataset, replace: bool = False) -> tuple[Dataset, list[Notice]]:
    """The union of dates, names and tenors. Where both have a quote they must agree, unless `replace` lets `new` win.

    A quote always replaces a cell that gap filling made up, and a made-up cell never replaces a quote.
    """
    if old.kind != new.kind:
        raise InputError(f"The dataset holds {old.kind} and the new rows hold {new.kind}. Store them separately.")
    if old.kind == "series" and old.unit != new.unit:
        raise InputError(
            f"The dataset's series are in {old.unit} and the new rows are in {new.unit}. Series are kept as given, "
            f"so send the new rows in {old.unit}."
        )
    union = _Union(old.dates, new.dates, np.union1d(old.dates, new.dates), replace)
    merged = Dataset(
        old.kind,
        union.dates,
        old.unit,
        curves={
            name: union.curve(name, old.curves.get(name), new.curves.get(name)) for name in old.curves | new.curves
        },
        series={
            name: union.series(name, old.series.get(name), new.series.get(name)) for name in old.series | new.series
        },
        surfaces={
            name: union.surface(name, old.surfaces.get(name), new.surfaces.get(name))
            for name in old.surfaces | new.surfaces
        },
    )
    return merged, union.notices


def merged_cells(old: Dataset, new: Dataset) -> int:
    """How many cells `merge` would make, so that a limit can be checked before the memory is spent."""
    points = len(old.series | new.series)
    for name in old.curves | new.curves:
        points += len(_joined([each.curves[name].tenors for each in (old, new) if name in each.curves]))
    for name in old.surfaces | new.surfaces:
        both = [each.surfaces[name] for each in (old, new) if name in each.surfaces]
        points += len(_joined([each.expiries for each in both])) * len(_joined([each.tenors for each in both]))
    return len(np.union1d(old.dates, new.dates)) * points


def _joined(axes: Sequence[Vector]) -> Vector:
    """All the tenors, where two that differ only by rounding are the earlier dataset's."""
    joined = axes[0]
    for axis in axes[1:]:
        joined = np.union1d(joined, axis[np.abs(axis - joined[_nearest(joined, axis)]) > SAME_TENOR])
    return joined


def _nearest(axis: Vector, tenors: Vector) -> NDArray[np.intp]:
    return np.searchsorted((axis[1:] + axis[:-1]) / 2, tenors)


def _check_conventions(name: str, old: QuotedCurve, new: QuotedCurve) -> None:
    pairs = [("quote", old.quote, new.quote), ("compounding", old.compounding, new.compounding)]
    for option, was, now in [*pairs, ("currency", old.currency, new.currency)]:
        if was and now and was != now:
            raise InputError(
                f"Curve {name!r} has {option} {was!r} and the new rows have {now!r}. Set {option}={was} if that is "
                "what they are, or give them another curve name."
            )
    for term, stated in new.terms.items():
        if stated != old.terms.get(term):
            kept = f"{term} {old.terms[term]!r}" if term in old.terms else f"no {term}"
            raise InputError(
                f"Curve {name!r} has {kept} and the new rows have {stated!r}. Leave it out, or store the whole "
                "history again on the new terms."
            )


@dataclass
class _Union:
    old_dates: Dates
    new_dates: Dates
    dates: Dates
    replace: bool
    notices: list[Notice] = field(default_factory=list)

    def curve(self, name: str, old: QuotedCurve | None, new: QuotedCurve | None) -> QuotedCurve:
        if old and new:
            _check_conventions(name, old, new)
        present = [curve for curve in (old, new) if curve]
        tenors = _joined([curve.tenors for curve in present])
        values, filled = [], []
        for curve, dates in ((old, self.old_dates), (new, self.new_dates)):
            own = [curve.tenors] if curve else []
            values.append(self._spread(curve.values if curve else None, dates, own, [tenors]))
            marks = curve.filled.astype(float) if curve and curve.filled is not None else None
            filled.append(self._spread(marks, dates, own, [tenors]) == 1)
        values[0][filled[0] & ~np.isnan(values[1])] = np.nan
        values[1][filled[1] & ~np.isnan(values[0])] = np.nan
        made_up: Mask = np.where(np.isnan(values[1]), filled[0], filled[1])
        return changed(
            present[0],
            tenors=tenors,
            values=self._overlay(values[0], values[1], lambda at: f"{name} {to_label(tenors[at[0]])}"),
            currency=present[0].currency or present[-1].currency,
            filled=made_up if made_up.any() else None,
        )

    def series(self, name: str, old: Vector | None, new: Vector | None) -> Vector:
        before, after = self._spread(old, self.old_dates, [], []), self._spread(new, self.new_dates, [], [])
        return self._overlay(before, after, lambda _: name)

    def surface(self, name: str, old: QuotedSurface | None, new: QuotedSurface | None) -> QuotedSurface:
        if old and new and old.by_strike != new.by_strike:
            held, sent = ("strike", "tenor") if old.by_strike else ("tenor", "strike")
            raise InputError(f"Surface {name!r} is by {held} and the new rows are by {sent}. Store them separately.")
        present = [surface for surface in (old, new) if surface]
        expiries, tenors = _joined([each.expiries for each in present]), _joined([each.tenors for each in present])
        before, after = (
            self._spread(
                surface.values if surface else None,
                dates,
                [surface.expiries, surface.tenors] if surface else [],
                [expiries, tenors],
            )
            for surface, dates in ((old, self.old_dates), (new, self.new_dates))
        )
        values = self._overlay(
            before, after, lambda at: f"{name} {to_label(expiries[at[0]])} x {to_label(tenors[at[1]])}"
        )
        return QuotedSurface(expiries, tenors, values, present[0].by_strike)

    def _spread(self, values: Stack | None, dates: Dates, own: list[Vector], axes: list[Vector]) -> Stack:
        """`values`, which lie on `dates` and the axes `own`, on the union's dates and `axes`."""
        spread = np.full((len(self.dates), *map(len, axes)), np.nan)
        if values is not None:
            spread[np.ix_(np.searchsorted(self.dates, dates), *map(_nearest, axes, own))] = values
        return spread

    def _overlay(self, old: Stack, new: Stack, label: Callable[[Sequence[int]], str]) -> Stack:
        same = np.isclose(old, new, rtol=SAME_VALUE, atol=0)
        clashes = np.argwhere(~same & ~np.isnan(old) & ~np.isnan(new))
        if len(clashes):
            first = tuple(clashes[0])
            where, was, now = (
                f"{label(first[1:])} on {self.dates[first[0]]}",
                f"{old[first]:.12g}",
                f"{new[first]:.12g}",
            )
            more = f" ({len(clashes):,} values differ in all)" if len(clashes) > 1 else ""
            if not self.replace:
                raise InputError(
                    f"{where} is given as both {was} and {now}{more}. Remove one of them, or append the newer rows "
                    "with replace=true."
                )
            self.notices.append(Notice("values_replaced", f"{where} was {was} and is now {now}{more}."))
        return np.where(same | np.isnan(new), old, new)
