"""The Open Source Risk Engine, as a user would run its stress analytic on semi-annual bonds and swaps.

It keeps global state and brings its own QuantLib, so it runs in a process of its own.
"""

import json
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from datetime import date, timedelta
from pathlib import Path

import numpy as np

_ENGINES = {"Swap": "DiscountingSwapEngine", "Bond": "DiscountingRiskyBondEngine"}
_DAY_COUNTS = {"ACT/ACT": "ActActISMA", "30/360": "30/360 (Bond Basis)", "ACT/360": "A360", "ACT/365F": "A365F"}


def xml(tag, content="", **attributes):
    """A dict is a child for each key, and a list is its items in turn."""
    if isinstance(content, dict):
        content = [xml(*pair) for pair in content.items()]
    stated = "".join(f' {name}="{value}"' for name, value in attributes.items())
    return f"<{tag}{stated}>{''.join(content) if isinstance(content, list) else content}</{tag}>"


def index_of(currency):
    return f"{currency}-SIMPLE-3M"


def _leg(position, pays, tenor, day_count, **data):
    dates = {"StartDate": position["start"], "EndDate": position["maturity"], "Tenor": tenor}
    return xml(
        "LegData",
        {
            "LegType": next(iter(data)).removesuffix("LegData"),
            "Payer": str(pays).lower(),
            "Currency": position["curve"],
            "Notionals": {"Notional": position["notional"]},
            "DayCounter": _DAY_COUNTS[day_count],
            "PaymentConvention": "U",
            "ScheduleData": {"Rules": dates | {"Calendar": "NullCalendar", "Convention": "U", "Rule": "Backward"}},
            **data,
        },
    )


def _trade(position):
    pays, rate = position.get("side") == "pay_fixed", position.get("coupon_pct") or position["fixed_rate_pct"]
    index = index_of(position["curve"])
    fixed = _leg(position, pays, "6M", position["day_count"], FixedLegData={"Rates": {"Rate": rate / 100}})
    if position["kind"] == "bond":
        terms = {"SecurityId": "S", "ReferenceCurveId": index, "SettlementDays": 0, "Calendar": "NullCalendar"}
        data = [xml(*term) for term in (terms | {"IssueDate": position["start"]}).items()] + [fixed]
    else:
        data = [fixed, _leg(position, not pays, "3M", "ACT/360", FloatingLegData={"Index": index, "FixingDays": 0})]
    kind = position["kind"].title()
    return xml("Trade", {"TradeType": kind, "Envelope": {"CounterParty": "A"}, f"{kind}Data": data}, id=position["id"])


def _configure(inputs, market):
    """Curves are named by their currencies, and their tenors are whole days. Returns the market's quotes."""
    today, base = date.fromisoformat(market["as_of"]), market["reporting_currency"]
    quotes, curves, conventions = [], [], []
    for currency, curve in market["curves"].items():
        keys = [f"ZERO/RATE/{currency}/Z/A365/{today + timedelta(round(365 * years))}" for years in curve["tenors"]]
        quotes += [f"{today} {key} {rate / 100}" for key, rate in zip(keys, curve["rates"], strict=True)]
        direct = {"Type": "Zero", "Quotes": [xml("Quote", key) for key in keys], "Conventions": "Z"}
        terms = {"CurveId": "Z" + currency, "CurveDescription": "", "Currency": currency, "DiscountCurve": ""}
        shape = {"InterpolationVariable": "Zero", "InterpolationMethod": "Linear", "YieldCurveDayCounter": "A365"}
        curves.append(xml("YieldCurve", terms | {"Segments": {"Direct": direct}} | shape))
        index = {"Id": index_of(currency), "FixingCalendar": "NullCalendar", "DayCounter": "A360", "SettlementDays": 0}
        conventions.append(xml("IborIndex", index | {"BusinessDayConvention": "U", "EndOfMonth": "false"}))
    quotes += [f"{today} FX/RATE/{currency}/{base} {rate}" for currency, rate in market["fx"].items()]
    for currency in market["fx"]:
        pair = {"SourceCurrency": currency, "TargetCurrency": base, "PointsFactor": 1}
        conventions.append(xml("FX", {"Id": f"{currency}-{base}-FX", "SpotDays": 0} | pair))
    zero = {"Id": "Z", "TenorBased": "false", "DayCounter": "A365", "Compounding": "Continuous"}
    inputs.setAsOfDate(str(today))
    inputs.setBaseCurrency(base)
    inputs.setConventions(xml("Conventions", [xml("Zero", zero), *conventions]))
    inputs.setCurveConfigs(xml("CurveConfiguration", {"YieldCurves": curves}))
    specs = {currency: f"Yield/{currency}/Z{currency}" for currency in market["curves"]}
    parts = {
        "Configuration": [],
        "DiscountingCurves": [xml("DiscountingCurve", spec, currency=one) for one, spec in specs.items()],
        "IndexForwardingCurves": [xml("Index", spec, name=index_of(one)) for one, spec in specs.items()],
        "FxSpots": [xml("FxSpot", f"FX/{one}/{base}", pair=one + base) for one in market["fx"]],
    }
    inputs.setTodaysMarketParams(xml("TodaysMarket", [xml(*part, id="default") for part in parts.items()]))
    model = {"Model": "DiscountedCashflows", "ModelParameters": "", "EngineParameters": ""}
    engines = [xml("Product", model | {"Engine": name}, type=kind) for kind, name in _ENGINES.items()]
    inputs.setPricingEngine(xml("PricingEngines", engines))
    return quotes


def _run(market, positions, simulation, stress, folder):
    import ORE

    began, inputs = time.process_time(), ORE.InputParameters()
    quotes = _configure(inputs, market)
    inputs.setResultsPath(folder)
    inputs.setEntireMarket(True)
    inputs.setAllFixings(True)
    inputs.setPortfolio(xml("Portfolio", list(map(_trade, positions))))
    inputs.setStressSimMarketParams(simulation)
    inputs.setStressScenarioData(stress)
    inputs.setObservationModel("Disable")  # its fastest
    inputs.setStressThreshold(0.0)
    inputs.insertAnalytic("STRESS")
    app = ORE.OREApp(inputs, str(Path(folder, "log.txt")), 7, False)
    app.run(ORE.StrVector(quotes), ORE.StrVector([]))
    assert not app.getErrors(), app.getErrors()[:2]
    seconds, report = time.process_time() - began, app.getReport("stress")
    return list(zip(report.dataAsString(1), report.dataAsString(0), report.dataAsReal(4), strict=True)), seconds


def stress_pnl(market, positions, simulation, stress):
    """ORE's P&L by scenario name, each in the order of `positions`, and the CPU seconds that it took."""
    given = json.dumps([market, positions, simulation, stress])
    done = subprocess.run([sys.executable, "-P", __file__], input=given, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
    places = {position["id"]: place for place, position in enumerate(positions)}
    (rows, seconds), pnl = json.loads(done.stdout.splitlines()[-1]), defaultdict(lambda: np.zeros(len(places)))
    for scenario, id, amount in rows:
        pnl[scenario][places[id]] = amount
    return dict(pnl), seconds


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print(json.dumps(_run(*json.load(sys.stdin), scratch)))
