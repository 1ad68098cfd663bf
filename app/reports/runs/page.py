"""What the report of a run or a scenario set says."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from app.engine.context import Finished
from app.engine.kind import Chart
from app.engine.runs.results import RunResult
from app.engine.scenarios.scenario_set import ScenarioSet
from app.engine.tables import cells, stacked
from app.reports import charts
from app.reports.document import Block, Facts, Grid, Heading, Section, Text, Tile, first_of, notes
from app.reports.layout import layout, trimmed
from app.reports.outline import typed
from app.reports.runs import charts as run_charts
from app.reports.wording import heading, plural, words, written
from models.arrays import BP, PERCENT, Index, Vector

_MOST_BARS = 24  # more scenarios than this make a histogram
_MOST_SHOCKS = 20  # whose own reports are shown
_QUOTES = ("clean_price", "yield_pct", "spread_bp", "effective_duration")
_LISTED = 10
_COVERED = ("repriced", "approximated", "left_out")
_KEY_TENORS = (0.25, 2.0, 5.0, 10.0, 30.0)


def _bands(report: dict[str, Any]) -> list[Block]:
    """The picture of a report that gives each curve's change with a band about it, as a spillover's does."""
    columns = {"tenor": "tenors", "mean_bp": "mean_bp", "lower_bp": "lower_bp", "upper_bp": "upper_bp"}
    curves = report.get("curves")
    if not (isinstance(curves, dict) and curves and "level" in report):
        return []
    if not all(isinstance(band, dict) and band.keys() >= set(columns.values()) for band in curves.values()):
        return []
    table = stacked("curve", {name: {to: band[of] for to, of in columns.items()} for name, band in curves.items()})
    title = f"The expected change, with its {100 * report['level']:g}% band"
    return [
        charts.picture(
            Chart(title, "", "tenor", "bp", ("mean_bp",), band=("lower_bp", "upper_bp"), panels="curve"), table
        )
    ]


class RunPage:
    def __init__(self, job: Finished, scenarios: ScenarioSet, pnl: Vector | None) -> None:
        self.job, self.scenarios, self.pnl = job, scenarios, pnl
        self.base, self.summary, self.shocks = (job.result[part] for part in ("base", "summary", "shocks"))
        self.order = None if pnl is None else np.argsort(pnl, kind="stable")
        self.unit = f" ({self.base['currency']})" if self.base.get("currency") else ""
        # VaR of scenarios that are not draws is only a rank, and is kept out of the headline.
        ranks = any(warning["code"] == "not_a_distribution" for warning in job.outcome["warnings"])
        tails = [tail for tail in self.summary.get("risk") or () if tail["var"] is not None and not ranks]
        self.tail: dict[str, Any] | None = max(tails, key=lambda tail: tail["level"], default=None)
        moved = {name for block in scenarios.blocks for name in block.scenarios.moves}
        risks = (self.base.get("key_rate_dv01") or {}) | (self.base.get("key_rate_cs01") or {})
        exposure = {name: sum(map(abs, risk["values"])) for name, risk in risks.items()}
        self.curves = sorted(
            (name for name in scenarios.market.curves if name in moved), key=lambda name: -exposure.get(name, -1)
        )

    def subtitle(self) -> str:
        parts = [f"as of {self.base['as_of']}", plural(len(self.scenarios), "scenario")]
        if self.pnl is not None:
            parts.append(plural(len(self.job.tables["positions"]["id"]), "position"))
        if self.unit:
            parts.append(f"amounts in {self.base['currency']}")
        return " · ".join(parts)

    def tiles(self) -> list[Tile]:
        if self.pnl is None:
            return []
        worst = self.summary["worst"]
        tiles = [Tile(Heading("Value", "money"), self.base["value"], "with accrued interest")]
        for measure, what in (("dv01", "rates"), ("cs01", "spreads")):
            if self.base.get(measure) is not None:
                tiles.append(Tile(heading(measure), self.base[measure], f"gain if {what} fall 1 bp"))
        if self.tail:
            level = f"{100 * self.tail['level']:g}%"
            tiles.append(Tile(Heading(f"VaR {level}", "money"), self.tail["var"], "value at risk"))
            tiles.append(Tile(Heading(f"ES {level}", "money"), self.tail["es"], "expected shortfall"))
        tiles.append(Tile(Heading("Worst P&L", "pnl"), worst["pnl"], worst["name"], alarm=worst["pnl"] < 0))
        assessed = [found for shock in self.shocks if (found := shock.get("assessment") or {}).get("outlier_test")]
        for found in assessed if len(assessed) == 1 else ():
            for title, part in (("Loss of Tier 1 (%)", found), ("Income loss of Tier 1 (%)", found.get("income"))):
                if test := part and part["outlier_test"]:
                    verdict = f"{'an' if test['outlier'] else 'no'} outlier: the limit is {test['threshold_pct']:g}%"
                    tiles.append(Tile(Heading(title), test["loss_pct"], verdict, alarm=test["outlier"]))
        return tiles

    def sections(self) -> list[Section]:
        assessments, reports = self._shock_parts()
        sections = {
            "Assessment": assessments,
            "P&L": self._pnl(),
            "Coverage": self._coverage(),
            "Curves": self._curves(),
            "Scenarios": self._scenarios(),
            "Contributors": self._contributors(),
            "Sensitivity": self._sensitivity(),
            "Shocks": [self._shock_list(), *reports],
            "Base market": self._market(),
        }
        return [Section(title, list(blocks)) for title, blocks in sections.items()]

    def _pnl(self) -> Iterator[Block]:
        if self.pnl is None:
            return
        if 1 < self.pnl.size <= _MOST_BARS:
            by_name = dict(zip(self.scenarios.names, self.pnl.tolist(), strict=True))
            yield run_charts.amounts(f"P&L by scenario{self.unit}", by_name, wide=True)
        elif self.pnl.size > 1:
            yield run_charts.distribution(self.pnl, self.tail, self.unit)
        if any(tail["var"] is not None for tail in self.summary["risk"]):
            rows = [[f"{100 * tail['level']:g}%", tail["var"], tail["es"]] for tail in self.summary["risk"]]
            caution = None if self.tail else "These scenarios are not equally likely draws: read the figures as ranks."
            lacking = (tail["note"] for tail in self.summary["risk"] if tail.get("note"))
            yield Grid(
                f"Tail losses{self.unit}",
                [Heading("Level"), Heading("VaR"), Heading("ES")],
                rows,
                note=notes(caution, self.summary["quantile_rule"], *lacking),
                field="money",
            )

    def _curves(self) -> Iterator[Block]:
        if self.curves:
            yield run_charts.curves(self.scenarios, self.curves, self.order)
        row = 0 if self.order is None else int(self.order[0])
        _, _, one = next(self.scenarios.pick(np.array([row])))
        for name, shifts in list(one.surfaces.items())[: run_charts.MOST_CURVES]:
            yield self._surface(f"{name}: change of volatility in {one.names[0]}", name, shifts[0])
        if one.fx:
            market = self.scenarios.market
            changes = [(name, market.exchange_rate(name), float(change[0])) for name, change in one.fx.items()]
            yield Grid(
                f"Exchange rates in {one.names[0]}, in {market.reporting_currency}",
                [Heading("Currency"), Heading("Base"), Heading("Shocked"), Heading("Change (%)")],
                [[name, rate, rate * (1 + change), change / PERCENT] for name, rate, change in changes],
            )

    def _surface(self, title: str, name: str, values: Any) -> Grid:
        surface = self.scenarios.market.surfaces[name]
        unit, scale = ("bp", BP) if surface.model == "normal" else ("%", PERCENT)
        across = [f"{100 * at:g}%" if surface.by_strike else written(at, "tenor") for at in surface.tenors.tolist()]
        rows = [
            [expiry, *row] for expiry, row in zip(surface.expiries.tolist(), (values / scale).tolist(), strict=True)
        ]
        corner = Heading("Maturity, by strike" if surface.by_strike else "Expiry, by tenor", "expiry")
        return trimmed(Grid(f"{title} ({unit})", [corner, *map(Heading, across)], rows, field="shift_bp"))

    def _scenarios(self) -> Iterator[Block]:
        count = len(self.scenarios)
        rows: Index = (np.arange(count) if self.order is None else self.order)[
            : count if count <= _MOST_BARS else _LISTED
        ]
        headings = [Heading("Scenario")]
        columns: list[list[Any]] = [[self.scenarios.names[row] for row in rows]]
        if self.pnl is not None:
            headings.append(Heading(f"P&L{self.unit}", "pnl"))
            columns.append(self.pnl[rows].tolist())
        details: dict[str, list[Any]] = {}
        for _, places, some in self.scenarios.pick(rows):
            for key, values in some.details.items():
                for place, value in zip(places, values, strict=True):
                    # A date that is already in the scenario's name is not worth a column.
                    if isinstance(value, int | float) or (isinstance(value, str) and value not in columns[0][place]):
                        details.setdefault(key, [None] * rows.size)[place] = value
        headings += map(heading, details)
        columns += details.values()
        note = first_of(rows.size, count, "scenarios")
        for curve in self.curves[:1]:
            pillars = self.scenarios.market.curves[curve].tenors
            tenors = np.unique([pillars[np.abs(pillars - wanted).argmin()] for wanted in _KEY_TENORS])
            headings += [Heading(f"Δ {written(tenor, 'tenor')}", "shift_bp") for tenor in tenors.tolist()]
            columns += (run_charts.shifts_at(self.scenarios, curve, rows, tenors).T / BP).tolist()
            note = notes(f"Δ is the change of {curve}, in bp.", note)
        title = "As the shocks gave them" if self.pnl is None else "Worst first"
        yield Grid(title, headings, list(zip(*columns, strict=True)), note=note)

    def _contributors(self) -> Iterator[Block]:
        if self.pnl is None:
            return
        worst = self.summary["worst"]
        yield Text(f"In the worst scenario, {worst['name']}, the P&L is {written(worst['pnl'], 'pnl')}.")
        by_id = {one["id"]: one["pnl"] for one in worst["contributors"]}
        others = len(self.job.tables["positions"]["id"]) - len(by_id)
        rest = written(worst["pnl"] - sum(by_id.values()), "pnl")
        note = f"The {plural(others, 'other position')} together: {rest}." if others else None
        yield run_charts.amounts(f"P&L by position{self.unit}", by_id, note=note)
        for what, least, remark in (("curve", 2, "Each curve moved alone."), ("tag", 1, "Tags may overlap.")):
            ranked = sorted(worst[f"pnl_by_{what}"].items(), key=lambda pair: pair[1])
            if len(ranked) >= least:
                note = notes(remark, first_of(_LISTED, len(ranked), f"{what}s"))
                yield run_charts.amounts(f"P&L by {what}{self.unit}", dict(ranked[:_LISTED]), note=note)

    def _coverage(self) -> Iterator[Block]:
        if not (coverage := self.base.get("coverage")):
            return
        shares = [(Heading(words(name).capitalize()), f"{coverage[f'{name}_pct']:.1f}%") for name in _COVERED]
        yield Facts("Share of gross value", shares)
        if own := self.base.get("reconciliation"):
            label = "Value" if own["value"] == self.base["value"] else "Clean value"
            rows: list[list[Any]] = [
                [f"{label}{self.unit}", *(written(own[name], "money") for name in ("file_value", "value"))],
                [
                    "Duration",
                    *(None if own[name] is None else f"{own[name]:.2f}" for name in ("file_duration", "duration")),
                ],
            ]
            yield Grid("Against the holdings file", [Heading(""), Heading("In the file"), Heading("Here")], rows)
        if rough := [[one["id"], one["value"]] for one in coverage["approximated"]]:
            note = "These move by their durations, which understates losses in large moves."
            yield Grid(
                "The largest approximated positions", [Heading("Position"), Heading("Value", "money")], rough, note=note
            )

    def _sensitivity(self) -> Iterator[Block]:
        if self.pnl is None:
            return
        for measure in ("dv01", "cs01"):
            if by_curve := self.base.get(f"key_rate_{measure}"):
                yield run_charts.key_rates(f"Key-rate {measure.upper()}{self.unit}", by_curve)
        table = self.job.tables["positions"]
        measures = [name for name in ("value", "dv01", "cs01") if name in table]
        size = sum(np.abs(table[name]) for name in measures[1:])
        rows = np.argsort(-size, kind="stable")[:_LISTED].tolist()
        quotes = [name for name in _QUOTES if name in table and not np.isnan(table[name][rows]).all()]
        columns = [cells(table[name][rows]) for name in (*measures, *quotes)]
        yield Grid(
            f"Positions, most sensitive first{self.unit}",
            [Heading("Position"), *(Heading(words(name), "money") for name in measures), *map(heading, quotes)],
            [[table["id"][row], *own] for row, *own in zip(rows, *columns, strict=True)],
            note=first_of(len(rows), len(table["id"]), "positions"),
        )

    def _shock_list(self) -> Grid:
        headings = [Heading("#"), Heading("Kind"), Heading("Name"), Heading("Scenarios"), heading("seed")]
        rows = [
            [place, shock["kind"], shock["name"], shock["scenarios"], shock.get("seed")]
            for place, shock in enumerate(self.shocks, 1)
        ]
        if self.pnl is not None:
            headings += [Heading(f"{which} P&L", "pnl") for which in ("Worst", "Mean", "Best")]
            for row, own in zip(rows, np.split(self.pnl, self.scenarios.offsets[1:-1]), strict=True):
                row += [float(own.min()), float(own.mean()), float(own.max())]
        used = [at for at in range(len(headings)) if any(row[at] is not None for row in rows)]
        return trimmed(Grid("", [headings[at] for at in used], [[row[at] for at in used] for row in rows]))

    def _shock_parts(self) -> tuple[list[Block], list[Block]]:
        """What shocks conclude about the portfolio, and what they report of themselves."""
        telling = [at for at, shock in enumerate(self.shocks) if shock.get("report") or shock.get("assessment")]
        telling.sort(key=lambda at: not self.shocks[at].get("assessment"))
        places = sorted(telling[:_MOST_SHOCKS])
        result = typed(RunResult, self.job.result | {"shocks": [self.shocks[at] for at in places]})
        shocks = [dict(shock) for shock in dict(result)["shocks"]]
        parts: dict[str, list[Block]] = {"assessment": [], "report": []}
        for place, shock in zip(places, shocks, strict=True):
            title = f"Shock {place + 1}: {shock['kind']}" + (f", {shock['name']}" if shock["name"] else "")
            for part, blocks in parts.items():
                if own := layout(shock.get(part)):
                    blocks += [Text(title, heading=True), *_bands(self.shocks[place].get(part)), *own]
        if cut := first_of(len(places), len(telling), "shocks' reports"):
            parts["report"].append(Text(cut))
        return parts["assessment"], parts["report"]

    def _market(self) -> Iterator[Block]:
        market = self.scenarios.market
        for credit, title, scale in ((False, "Zero rates (%, continuous)", PERCENT), (True, "CDS spreads (bp)", BP)):
            rates = {
                name: dict(zip(curve.tenors.tolist(), (curve.rates / scale).tolist(), strict=True))
                for name, curve in market.curves.items()
                if curve.is_credit == credit
            }
            tenors = sorted({tenor for curve in rates.values() for tenor in curve})
            if len(tenors) > 14:
                rows = [[tenor, *(curve.get(tenor) for curve in list(rates.values())[:30])] for tenor in tenors]
                yield trimmed(Grid(title, [heading("tenor"), *map(Heading, rates)], rows, field="rate"))
            elif tenors:
                top = [Heading("Curve"), *(Heading(written(tenor, "tenor")) for tenor in tenors)]
                rows = [[name, *map(curve.get, tenors)] for name, curve in rates.items()]
                yield trimmed(Grid(title, top, rows, field="rate"))
        for name, surface in list(market.surfaces.items())[: run_charts.MOST_CURVES]:
            yield self._surface(f"{name}: {surface.model} volatility", name, surface.vols)
        if market.fx:
            rates_shown = [(Heading(currency), f"{rate:.10g}") for currency, rate in market.fx.items()]
            yield Facts(f"Exchange rates ({market.reporting_currency} for one unit)", rates_shown)
