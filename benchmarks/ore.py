"""ORE's stress analytic as a peer: dated bonds on one zero curve, under listed shifts of it."""

from importlib.metadata import version

import numpy as np

from tests.ore import index_of, stress_pnl, xml

NAME = f"ORE {version('open-source-risk-engine')}"


def stress(market: dict, bonds: list[dict], shifts: np.ndarray) -> tuple[np.ndarray, float]:
    """The book's P&L under each row of shifts at the dollar curve's pillars, in decimals, and ORE's CPU seconds."""
    index, tenors = index_of("USD"), ",".join(f"{round(365 * years)}D" for years in market["curves"]["USD"]["tenors"])
    grid = xml(
        "Configuration", {"Tenors": tenors, "Interpolation": "LinearZero", "Extrapolation": "FlatZero"}, curve=""
    )
    simulated = {"BaseCurrency": "USD", "Currencies": {"Currency": "USD"}, "YieldCurves": grid}
    simulation = xml("Simulation", {"Market": simulated | {"Indices": {"Index": index}}})
    names, tests = [f"s{number}" for number in range(len(shifts))], [xml("UseSpreadedTermStructures", "false")]
    for name, row in zip(names, shifts, strict=True):
        move = {"ShiftType": "Absolute", "Shifts": ",".join(map(str, row)), "ShiftTenors": tenors}
        moved = {"DiscountCurves": xml("DiscountCurve", move, ccy="USD")}
        tests.append(xml("StressTest", moved | {"IndexCurves": xml("IndexCurve", move, index=index)}, id=name))
    market = market | {"as_of": str(market["as_of"]), "reporting_currency": "USD", "fx": {}}
    pnl, seconds = stress_pnl(
        market, [bond | {"curve": "USD"} for bond in bonds], simulation, xml("StressTesting", tests)
    )
    return np.array([pnl[name].sum() for name in names]), seconds
