"""Scenarios as the Open Source Risk Engine's stress test, with the simulation market that samples them exactly."""

import re
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from xml.sax.saxutils import quoteattr

import numpy as np
import orjson

from app.engine.scenarios.scenario_set import ScenarioSet
from app.reports.parquet_file import Sink
from app.reports.wording import printable
from models.arrays import Index, Matrix, Vector
from models.errors import InputError
from models.market import Market
from models.pricing.pricer import blocks
from models.shocks.scenarios import Scenarios

_AT_ONCE = 200  # scenarios
_CURRENCY, _INDEX = re.compile("[A-Z]{3}"), re.compile(r"[A-Z]{3}(?:-[A-Za-z0-9_]+)+")
_OVERNIGHT = {"USD": "SOFR", "EUR": "ESTER", "GBP": "SONIA", "JPY": "TONAR", "CHF": "SARON", "CAD": "CORRA"}
_HEAD = '<?xml version="1.0" encoding="UTF-8"?>\n'


@dataclass
class _Factors:
    """ORE's names, each with the curve or surface of ours that moves it."""

    discounts: dict[str, str] = field(default_factory=dict)
    indices: dict[str, str] = field(default_factory=dict)
    surfaces: dict[str, str] = field(default_factory=dict)
    swap_indices: dict[str, str] = field(default_factory=dict)  # that ORE's own surfaces are configured with
    left_out: set[str] = field(default_factory=set)

    @property
    def curves(self) -> set[str]:
        return {*self.discounts.values(), *self.indices.values()}


def _default_names(market: Market) -> list[tuple[str, str]]:
    rates = {name: curve.currency for name, curve in market.curves.items() if curve.currency and not curve.is_credit}
    counts, pairs = Counter(rates.values()), []
    for name, currency in rates.items():
        if counts[currency] == 1:
            pairs.append((name, currency))
            pairs += [(name, f"{currency}-{_OVERNIGHT[currency]}")] if currency in _OVERNIGHT else []
    return pairs


def _factors(scenarios: ScenarioSet, listed: str | None) -> _Factors:
    market, factors = scenarios.market, _Factors()
    if moving := next((block.scenarios.names[0] for block in scenarios.blocks if block.scenarios.spreads), None):
        raise InputError(f"{moving!r} moves positions' own spreads, which are not exported. Make a set without it.")
    given = [
        (name.strip(), theirs.strip())
        for name, _, theirs in (item.rpartition("=") for item in (listed or "").split(",") if item.strip())
    ]
    named, taken = {name for name, _ in given}, {theirs for name, theirs in given if name in market.curves}
    defaults = [(name, theirs) for name, theirs in _default_names(market) if name not in named and theirs not in taken]
    for name, theirs in given + defaults:
        if name not in market.curves and name not in market.surfaces:
            known = ", ".join([*market.curves, *market.surfaces])
            raise InputError(f"ore_names has {name or theirs!r}. Write NAME=USD or NAME=USD-SOFR for one of: {known}.")
        if not theirs:
            factors.left_out.add(name)
            continue
        if _place(factors, market, name, theirs).setdefault(theirs, name) != name:
            raise InputError(f"ore_names gives {theirs} to both {name!r} and another. ORE has one of each name.")
    moved = {name for block in scenarios.blocks for name in (*block.scenarios.moves, *block.scenarios.surfaces)}
    if lacking := sorted(moved - factors.curves - set(factors.surfaces.values()) - factors.left_out):
        raise InputError(
            f"The scenarios move {', '.join(map(repr, lacking))}, and ORE knows curves by currency and index. Say "
            f"which, as in ore_names={lacking[0]}=USD,{lacking[0]}=USD-SOFR, or leave one out with {lacking[0]}=."
        )
    for currency, name in factors.surfaces.items():
        if not (_first_in(currency, factors.swap_indices) and _first_in(currency, factors.indices)):
            raise InputError(
                f"ORE cannot shift {name!r} without a {currency} index, and the swap indices that its own surface is "
                f"configured with. Add them to ore_names, as in {name}={currency}-CMS-1Y,{name}={currency}-CMS-30Y."
            )
    if not factors.curves:
        raise InputError("ORE's simulation needs a rate curve. Name one, as in ore_names=NAME=USD.")
    return factors


def _place(factors: _Factors, market: Market, name: str, theirs: str) -> dict[str, str]:
    if not (_CURRENCY.fullmatch(theirs) or _INDEX.fullmatch(theirs)):
        raise InputError(f"{theirs!r} is neither a currency, such as USD, nor an ORE index, such as USD-SOFR.")
    if name in market.curves and not market.curves[name].is_credit:
        return factors.indices if "-" in theirs else factors.discounts
    if name not in market.surfaces or market.surfaces[name].by_strike:
        raise InputError(f"Only rate curves and swaption surfaces are exported. Leave {name!r} out with {name}=.")
    return factors.swap_indices if "-" in theirs else factors.surfaces


def _first_in(currency: str, indices: Iterable[str]) -> str:
    return next((index for index in indices if index.startswith(currency)), "")


def _tag(name: str, *content: str, **attributes: str) -> str:
    stated = "".join(f" {key}={quoteattr(value)}" for key, value in attributes.items())
    return f"<{name}{stated}>{''.join(content)}</{name}>"


def _group(name: str, members: Iterable[str]) -> str:
    content = "".join(members)
    return f"\n    {_tag(name, content)}" if content else ""


def _days(tenors: Vector) -> Index:
    """ORE's tenors are calendar periods, and only days are the same length in both systems."""
    return np.unique(np.maximum(np.round(tenors * 365), 1).astype(np.int64))


def _listed(days: Index) -> str:
    return ",".join(f"{count}D" for count in days.tolist())


def _period(years: float) -> str:
    """A swaption's axes are whole months where they can be, since a swap's length has to be."""
    months = round(years * 12)
    if not months or abs(years * 12 - months) > 1e-6:
        return f"{max(round(years * 365), 1)}D"
    return f"{months}M" if months % 12 else f"{months // 12}Y"


def _numbers(values: Matrix) -> list[str]:
    return orjson.dumps(np.round(values, 14).tolist()).decode()[2:-2].split("],[")


def _curve_shifts(market: Market, scenarios: Scenarios, name: str) -> list[str]:
    days = _days(scenarios.grid(market, name))
    shifts = scenarios.rates(market, name, days / 365) - market.curves[name].at(days / 365)
    tenors = _tag("ShiftTenors", _listed(days))
    return [_tag("ShiftType", "Absolute") + _tag("Shifts", row) + tenors for row in _numbers(shifts)]


def _surface_shifts(market: Market, scenarios: Scenarios, name: str) -> list[str]:
    surface = market.surfaces[name]
    expiries, terms = list(map(_period, surface.expiries)), list(map(_period, surface.tenors))
    cells = [{"expiry": expiry, "term": term} for expiry in expiries for term in terms]
    axes = _tag("ShiftExpiries", ",".join(expiries)) + _tag("ShiftTerms", ",".join(terms))
    return [
        _tag("ShiftType", "Absolute")
        + _tag("Shifts", *(_tag("Shift", shift, **cell) for shift, cell in zip(row.split(","), cells, strict=True)))
        + axes
        for row in _numbers(scenarios.surfaces[name].reshape(len(scenarios), -1))
    ]


def _tests(market: Market, scenarios: Scenarios, factors: _Factors, used: Counter[str]) -> str:
    curves = {name: _curve_shifts(market, scenarios, name) for name in factors.curves & scenarios.moves.keys()}
    named = set(factors.surfaces.values()) & scenarios.surfaces.keys()
    surfaces = {name: _surface_shifts(market, scenarios, name) for name in named}
    pairs = {f"{currency}{market.reporting_currency}": currency for currency in scenarios.fx}
    spots = {
        currency: [_tag("ShiftType", "Relative") + _tag("ShiftSize", size) for size in _numbers(changes[:, None])]
        for currency, changes in scenarios.fx.items()
    }
    parts = [
        ("DiscountCurves", "DiscountCurve", "ccy", factors.discounts, curves),
        ("IndexCurves", "IndexCurve", "index", factors.indices, curves),
        ("FxSpots", "FxSpot", "ccypair", pairs, spots),
        ("SwaptionVolatilities", "SwaptionVolatility", "key", factors.surfaces, surfaces),
    ]
    tests = []
    for row, name in enumerate(map(printable, scenarios.names)):
        used[name] += 1
        groups = (
            _group(
                group, (_tag(one, moves[ours][row], **{key: theirs}) for theirs, ours in names.items() if ours in moves)
            )
            for group, one, key, names, moves in parts
        )
        tests.append("  " + _tag("StressTest", *groups, "\n  ", id=name + f" #{used[name]}" * (used[name] > 1)) + "\n")
    return "".join(tests)


def _simulation(scenarios: ScenarioSet, factors: _Factors) -> str:
    """ORE samples each shift at these tenors, so they are every node that any scenario has."""
    market = scenarios.market
    grids = [block.scenarios.grid(market, name) for block in scenarios.blocks for name in factors.curves]
    currencies = list(dict.fromkeys(name[:3] for name in (*factors.discounts, *factors.indices, *factors.surfaces)))
    base = market.reporting_currency or currencies[0]
    currencies = list(
        dict.fromkeys([base, *currencies, *(one for block in scenarios.blocks for one in block.scenarios.fx)])
    )
    grid = (
        _tag("Tenors", _listed(_days(np.concatenate(grids)))),
        _tag("Interpolation", "LinearZero"),
        _tag("Extrapolation", "FlatZero"),
    )
    swaptions = [_tag("Keys", *(_tag("Key", key) for key in factors.surfaces))]
    for key, name in factors.surfaces.items():
        surface = market.surfaces[name]
        swaptions.append(_tag("Expiries", ",".join(map(_period, surface.expiries)), key=key))
        swaptions.append(_tag("Terms", ",".join(map(_period, surface.tenors)), key=key))
    swap_indices = [
        _tag("SwapIndex", _tag("Name", name), _tag("DiscountingIndex", _first_in(name[:3], factors.indices)))
        for name in factors.swap_indices
    ]
    settings = [_tag("Simulate", "true"), _tag("ReactionToTimeDecay", "ForwardVariance")]
    content = (
        _group("BaseCurrency", [base]),
        _group("Currencies", (_tag("Currency", currency) for currency in currencies)),
        _group("YieldCurves", [_tag("Configuration", *grid, curve="")]),
        _group(
            "FxRates",
            [_tag("CurrencyPairs", *(_tag("CurrencyPair", one + base) for one in currencies[1:]))]
            * (len(currencies) > 1),
        ),
        _group("Indices", (_tag("Index", index) for index in factors.indices)),
        _group("SwapIndices", swap_indices),
        _group("SwaptionVolatilities", settings + swaptions if factors.surfaces else []),
    )
    return _HEAD + _tag("Simulation", "\n  ", _tag("Market", *content, "\n  "), "\n") + "\n"


def chunks(scenarios: ScenarioSet, names: str | None) -> Iterator[bytes]:
    """A zip of simulation.xml and stresstest.xml. `names` says what ORE calls each curve."""
    factors, sink = _factors(scenarios, names), Sink()
    used: Counter[str] = Counter(["BASE"])  # ORE's name for the market as it is
    with zipfile.ZipFile(sink, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("simulation.xml", _simulation(scenarios, factors))
        with archive.open("stresstest.xml", "w", force_zip64=True) as file:
            # Spreaded: ORE adds each shift to its own curve, and does not first redraw that curve on our grid.
            file.write(f"{_HEAD}<StressTesting>\n  {_tag('UseSpreadedTermStructures', 'true')}\n".encode())
            for block in scenarios.blocks:
                for some in blocks(len(block.scenarios), _AT_ONCE):
                    file.write(_tests(scenarios.market, block.scenarios.take(some), factors, used).encode())
                    yield sink.taken()
            file.write(b"</StressTesting>\n")
    yield sink.taken()
