"""ORE's stress analytic as a peer: dated bonds on one zero curve, under listed shifts of it.

It needs the `ore` extra. ORE runs in a process of its own, since it keeps global state.
"""

import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from datetime import date
from importlib.metadata import version
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

NAME = f"ORE {version('open-source-risk-engine')}"
_CURVE = "USD-PLAIN-3M"
_DAY_COUNTS = {"ACT/ACT": "ActActISMA", "30/360": "30/360 (Bond Basis)", "ACT/360": "A360", "ACT/365F": "A365F"}


def xml(tag: str, content: dict) -> str:
    """Keys with @ are attributes, `#` is an element's own text, and a list repeats its element."""

    def fill(element: Element, value) -> Element:
        for key, inner in (value if isinstance(value, dict) else {"#": value}).items():
            if key == "#":
                element.text = str(inner)
            elif key.startswith("@"):
                element.set(key[1:], inner)
            else:
                for one in inner if isinstance(inner, list) else [inner]:
                    fill(SubElement(element, key), one)
        return element

    return tostring(fill(Element(tag), content), encoding="unicode")


def _trade(bond: dict) -> dict:
    dates = {"StartDate": bond["start"], "EndDate": bond["maturity"], "Tenor": f"{12 // bond['frequency']}M"}
    leg = {
        "LegType": "Fixed",
        "Payer": "false",
        "Currency": "USD",
        "Notionals": {"Notional": bond["notional"]},
        "DayCounter": _DAY_COUNTS[bond["day_count"]],
        "PaymentConvention": "U",
        "ScheduleData": {"Rules": dates | {"Calendar": "NullCalendar", "Convention": "U", "Rule": "Backward"}},
        "FixedLegData": {"Rates": {"Rate": bond["coupon_pct"] / 100}},
    }
    terms = {"SecurityId": "S", "ReferenceCurveId": _CURVE, "SettlementDays": 0, "Calendar": "NullCalendar"}
    data = terms | {"IssueDate": bond["start"], "LegData": leg}
    return {"@id": bond["id"], "TradeType": "Bond", "Envelope": {"CounterParty": "C"}, "BondData": data}


def _inputs(ore, quotes: list[str], tenors: str, bonds: list[dict], shifts: np.ndarray):
    inputs = ore.InputParameters()
    zero = {"Id": "Z", "TenorBased": "false", "DayCounter": "A365", "Compounding": "Continuous"}
    index = {"Id": _CURVE, "FixingCalendar": "NullCalendar", "DayCounter": "A360", "SettlementDays": 0}
    index |= {"BusinessDayConvention": "U", "EndOfMonth": "false"}
    inputs.setConventions(xml("Conventions", {"Zero": zero, "IborIndex": index}))
    curve = {"CurveId": "Z", "CurveDescription": "", "Currency": "USD", "DiscountCurve": ""}
    curve["Segments"] = {"Direct": {"Type": "Zero", "Quotes": {"Quote": quotes}, "Conventions": "Z"}}
    curve |= {"InterpolationVariable": "Zero", "InterpolationMethod": "Linear", "YieldCurveDayCounter": "A365"}
    inputs.setCurveConfigs(xml("CurveConfiguration", {"YieldCurves": {"YieldCurve": curve}}))
    default, own = {"@id": "default"}, {"#": "Yield/USD/Z"}
    today = {
        "Configuration": default,
        "DiscountingCurves": default | {"DiscountingCurve": own | {"@currency": "USD"}},
        "IndexForwardingCurves": default | {"Index": own | {"@name": _CURVE}},
    }
    inputs.setTodaysMarketParams(xml("TodaysMarket", today))
    engine = {"@type": "Bond", "Model": "DiscountedCashflows", "ModelParameters": ""}
    engine |= {"Engine": "DiscountingRiskyBondEngine", "EngineParameters": ""}
    inputs.setPricingEngine(xml("PricingEngines", {"Product": engine}))
    inputs.setPortfolio(xml("Portfolio", {"Trade": [_trade(bond) for bond in bonds]}))
    grid = {"@curve": "", "Tenors": tenors, "Interpolation": "LinearZero", "Extrapolation": "FlatZero"}
    market = {"BaseCurrency": "USD", "Currencies": {"Currency": "USD"}, "YieldCurves": {"Configuration": grid}}
    inputs.setStressSimMarketParams(xml("Simulation", {"Market": market | {"Indices": {"Index": _CURVE}}}))
    moves = ({"ShiftType": "Absolute", "Shifts": ",".join(map(str, row)), "ShiftTenors": tenors} for row in shifts)
    tests = [
        {
            "@id": f"s{number:06}",
            "DiscountCurves": {"DiscountCurve": move | {"@ccy": "USD"}},
            "IndexCurves": {"IndexCurve": move | {"@index": _CURVE}},
        }
        for number, move in enumerate(moves)
    ]
    inputs.setStressScenarioData(xml("StressTesting", {"UseSpreadedTermStructures": "false", "StressTest": tests}))
    return inputs


def _stress(as_of: date, pillars: dict[date, float], bonds: list[dict], shifts: np.ndarray):
    import ORE

    began = time.process_time()
    quotes = {f"ZERO/RATE/USD/Z/A365/{day}": rate for day, rate in pillars.items()}
    inputs = _inputs(ORE, list(quotes), ",".join(f"{(day - as_of).days}D" for day in pillars), bonds, shifts)
    with tempfile.TemporaryDirectory() as folder:
        inputs.setAsOfDate(str(as_of))
        inputs.setBaseCurrency("USD")
        inputs.setResultsPath(folder)
        inputs.setEntireMarket(True)
        inputs.setAllFixings(True)
        inputs.setObservationModel("Disable")  # its fastest
        inputs.setStressThreshold(0.0)
        inputs.insertAnalytic("STRESS")
        app = ORE.OREApp(inputs, f"{folder}/log.txt", 7, False)
        app.run(ORE.StrVector([f"{as_of} {name} {rate}" for name, rate in quotes.items()]), ORE.StrVector([]))
        seconds = time.process_time() - began
        assert not app.getErrors(), app.getErrors()
        by_trade = np.reshape(app.getReport("stress").dataAsReal(4), (len(bonds), 1 + len(shifts)))
    return by_trade[:, 1:].sum(axis=0), seconds  # each trade's first row is the unshocked market


def stress(as_of: date, pillars: dict[date, float], bonds: list[dict], shifts: np.ndarray) -> tuple[np.ndarray, float]:
    """The book's P&L under each row of shifts at the pillars, in decimals, and the CPU seconds that ORE took."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_stress, as_of, pillars, bonds, shifts).result()
