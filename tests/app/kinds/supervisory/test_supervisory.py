import numpy as np
import pytest

from tests.app.kinds.risk.books import CDS, SURFACE, book, curve, market, rate, swaption, worth, zero
from tests.service import codes

TWO = market(curves={"USD": curve(), "EUR": curve("EUR")}, reporting_currency="USD", fx={"EUR": 1.1})
HEDGED = book(zero(3.5, curve="USD"), zero(3.5, -5e5, curve="EUR"))


def shifts_bp(answer, years, name="USD"):
    def at(curves):
        return np.interp(years, curves[name]["tenors"], curves[name]["rates"])

    return {one["name"]: 100 * (at(one["curves"]) - at(answer["base"]["curves"])) for one in answer["scenarios"]}


def test_the_basel_example(api):
    answer = api.stress(market(curves={"USD": curve("JPY")}), [{"kind": "irrbb", "regime": "bcbs_2016"}])
    wanted = {"parallel_up": 100, "parallel_down": -100, "steepener": 25.4, "flattener": -1.6, "short_up": 41.7}
    assert shifts_bp(answer, 3.5) == pytest.approx(wanted | {"short_down": -41.7}, abs=0.05)
    assert codes(answer) == []
    shocked = answer["scenarios"][2]["curves"]
    assert api.stress(market(curves=shocked), [{"kind": "parallel", "shift_bp": 0}])["base"]["curves"] == shocked


@pytest.mark.parametrize(("regime", "weight"), [("bcbs_2016", 0.0), ("eu_2024", 0.5)])
def test_change_of_value_by_currency_and_the_outlier_test(api, regime, weight):
    shocks = [{"kind": "irrbb", "regime": regime, "tier1_capital": 350_000}]
    job = api.job("runs", {"market": TWO, "shocks": shocks, "portfolio": HEDGED})
    found = job["result"]["shocks"][0]["assessment"]
    dollars, euros = worth(3.5) * np.expm1(-0.02 * 3.5), 1.1 * worth(3.5, -5e5) * np.expm1(-0.02 * 3.5)
    assert found["changes"][0]["by_currency"] == pytest.approx({"USD": dollars, "EUR": euros})
    assert found["changes"][0]["net"] == pytest.approx(dollars + euros)
    loss = -dollars - weight * euros
    assert (found["worst_scenario"], found["worst_loss"]) == ("parallel_up", pytest.approx(loss))
    assert found["outlier_test"]["loss_pct"] == pytest.approx(loss / 3_500)
    assert found["outlier_test"]["headroom"] == pytest.approx(52_500 - loss)
    assert found["outlier_test"]["outlier"] == (regime == "bcbs_2016")


def test_the_narrow_band_offset_is_pointed_out(api):
    pegged = market(curves={"EUR": curve("EUR"), "DKK": curve("DKK")}, reporting_currency="EUR", fx={"DKK": 0.134})
    held, shock = book(zero(5, curve="EUR"), zero(5, -7e6, curve="DKK")), {"kind": "irrbb", "regime": "eu_2024"}
    offset, plain = (api.stress(pegged, [shock | more], held) for more in ({"narrow_band_currencies": ["DKK"]}, {}))
    assert (codes(offset), codes(plain)) == (["narrow_band_offset"], [])
    assert offset["shocks"][0]["assessment"]["worst_loss"] < plain["shocks"][0]["assessment"]["worst_loss"]
    claimed = shock | {"narrow_band_currencies": ["DKK"]}
    up = api.stress(pegged, [claimed | {"narrow_band_weight_pct": 60}], held)["shocks"][0]["assessment"]["changes"][0]
    assert up["aggregate"] == pytest.approx(up["by_currency"]["EUR"] + 0.6 * up["by_currency"]["DKK"])
    basel = {"market": pegged, "shocks": [claimed | {"regime": "bcbs_2016"}]}
    assert "belongs to the aggregation weighted_gains" in api.refusal("/v1/stress", basel)


def test_regimes_are_dated(api):
    def run(as_of, **shock):
        answer = api.stress(market(as_of), [{"kind": "irrbb", **shock}])
        return answer["shocks"][0]["report"]["sizes_bp"]["USD"]["long"], codes(answer)

    assert (run("2025-12-31"), run("2026-01-01")) == ((150, []), (225, []))
    assert run("2026-01-01", regime="bcbs_2016") == (150, ["regime_not_in_force"])
    assert run("2025-12-31", regime="bcbs_2024") == (225, ["regime_not_in_force"])
    assert codes(api.stress(market("2027-01-29"), [{"kind": "solvency2"}])) == []
    later = [api.stress(market("2027-01-30"), [{"kind": "solvency2"} | one]) for one in ({}, {"regime": "eu_2015"})]
    assert (later[0]["shocks"][0]["report"]["regime"], codes(later[1])) == ("eu_2027", ["regime_not_in_force"])
    disputed = api.stress(market("2026-06-30", curves={"Z": curve("ZAR")}), [{"kind": "irrbb"}])
    assert codes(disputed) == ["size_unconfirmed"]


def test_overrides_and_floors(api):
    low = market(curves={"USD": curve("EUR", [0.0] * 6)})

    def fall(**shock):
        answer = api.stress(low, [{"kind": "irrbb", "regime": "eu_2024"} | shock])
        return round(shifts_bp(answer, 10)["parallel_down"], 6), codes(answer)

    assert fall() == (-120, ["floor_applied"])
    assert fall(floor="none") == (-200, [])
    assert fall(floor="none", sizes_bp={"EUR": {"parallel": 50}, "NOK": {}}) == (-50, ["sizes_unused"])
    own = {"sizes_bp": {"EUR": {"parallel": 300, "short": 1, "long": 1}}, "floor": {"tenors": [1], "rates_pct": [-1]}}
    assert fall(regime="custom", **own) == (-100, ["floor_applied"])


def test_a_spread_curve_takes_its_risk_free_curves_move(api):
    both = market(curves={"USD": curve(), "CORP": curve(rates=[8.0] * 6)})
    own = api.stress(both, [{"kind": "solvency2"}])
    shared = api.stress(both, [{"kind": "solvency2", "risk_free_curves": {"CORP": "USD"}}])
    assert shifts_bp(shared, 5, "CORP") == pytest.approx(shifts_bp(own, 5))
    assert shifts_bp(own, 5, "CORP")["up"] > 1.9 * shifts_bp(own, 5)["up"]


def test_the_volatility_add_on(api):
    shocks = [{"kind": "irrbb", "volatility_increase_pct": 25}]
    answer = api.stress(market(surfaces={"S": SURFACE}), shocks, book(swaption("pay_fixed", -1e6)))
    assert answer["scenarios"][0]["surfaces"]["S"]["vols"] == [[pytest.approx(1.125)]]
    assert answer["scenarios"][3]["pnl_by_risk"]["volatility"] < 0


def test_solvency_capital(api):
    annual = np.expm1(rate(10))
    up, down = (1e6 * (1 + annual * factor) ** -10 - worth(10) for factor in (1.42, 0.69))
    held = book(zero(10, curve="USD"), zero(10, -1e6, curve="EUR"))
    apart, netted = (
        api.stress(TWO, [{"kind": "solvency2", "aggregation": rule}], held)["shocks"][0]["assessment"]
        for rule in ("losses_only", "net")
    )
    assert apart["changes"][1]["by_currency"] == pytest.approx({"USD": down, "EUR": -1.1 * down})
    assert (apart["worst_scenario"], apart["capital_requirement"]) == ("up", pytest.approx(-up))
    assert netted["capital_requirement"] == pytest.approx(0.1 * down)


def test_a_users_solvency_table(api):
    table = {"tenors": [20, 1], "up_pct": [20, 60], "down_pct": [50, 100], "up_shift_bp": [100, 200]}
    table |= {"down_shift_bp": [50, 150], "floor": {"tenors": [1], "rates_pct": [-1.25]}}
    flat = market("2027-06-30", curves={"USD": curve(rates=[2.0] * 6, compounding="annual")})
    answer = api.stress(flat, [{"kind": "solvency2", "table": table}])
    shocked = [np.interp([1, 20], *list(one["curves"]["USD"].values())[:2]) for one in answer["scenarios"]]
    assert 100 * np.expm1(np.array(shocked) / 100) == pytest.approx(np.array([[5.2, 3.4], [-1.25, 0.5]]))
    assert codes(answer) == ["floor_applied"]


def test_a_curve_left_still_is_pointed_out(api):
    assert codes(api.stress(TWO, [{"kind": "irrbb", "curves": ["USD"]}], HEDGED)) == ["curve_not_shocked"]


_ROWS = {"tenors": [1], "up_pct": [1], "down_pct": [1]}


@pytest.mark.parametrize(
    ("curves", "shock", "message"),
    [
        ({"A": curve(None)}, {"kind": "irrbb"}, "curve 'A' has none"),
        ({"A": curve("NOK")}, {"kind": "irrbb", "sizes_bp": {"NOK": {"long": 1}}}, "Give parallel, short in"),
        ({"A": curve(), "C": CDS}, {"kind": "solvency2", "curves": ["C"]}, "holds CDS spreads"),
        (TWO["curves"], {"kind": "irrbb", "risk_free_curves": {"USD": "EUR"}}, "risk-free curve 'EUR' is in EUR"),
        ({"A": curve()}, {"kind": "solvency2", "regime": "custom"}, "needs a table"),
        ({"A": curve()}, {"kind": "solvency2", "table": _ROWS | {"up_pct": []}}, "0 values in up_pct"),
        (
            {"A": curve()},
            {"kind": "solvency2", "table": _ROWS | {"down_shift_bp": [1], "negative_rates_fall": False}},
            "jump",
        ),
        ({"A": curve()}, {"kind": "moves", "moves": {"B": {"tenors": [1], "shifts_bp": [1]}}}, "no curve 'B'"),
    ],
)
def test_refusals(api, curves, shock, message):
    assert message in api.refusal("/v1/scenario-sets", {"market": market(curves=curves), "shocks": [shock]})
