import numpy as np
import pytest

from tests.markets import bond, book, curve, discount, market, par_rate, parallel, zero
from tests.service import codes

PAR = {"tenors": ["6M", "1Y", "2Y", "5Y", "10Y", "30Y"], "unit": "percent"}
YEARS = [0.5, 1, 2, 5, 10, 30]


@pytest.mark.parametrize("rates", [[5.3, 5.0, 4.7, 4.3, 4.25, 4.4], [-0.7, -0.65, -0.6, -0.5, -0.2, 0.2]])
def test_par_quotes_reprice_from_the_answer_and_as_positions(api, rates):
    bonds = [bond(tenor, 1.0, rate) for tenor, rate in zip(PAR["tenors"], rates, strict=True)]
    answer = api.stress(market(USD=PAR | {"rates": rates, "quote": "par"}), [parallel()], book(*bonds))
    assert [par_rate(answer["base"]["curves"]["USD"], years) for years in YEARS] == pytest.approx(rates, abs=1e-9)
    assert [one["value"] for one in answer["positions"]] == pytest.approx([1] * 6, abs=1e-11)


@pytest.mark.parametrize("discounting", [None, "OIS"])
def test_quoted_swaps_are_worth_nothing(api, discounting):
    rates = [3.9, 3.7, 3.2, 2.8, 2.7, 2.4]
    quoted = PAR | {
        "rates": rates,
        "quote": "swap",
        "compounding": "annual",
        "day_count": "ACT/360",
        "discount_curve": discounting,
    }
    terms = {"kind": "swap", "side": "pay_fixed", "notional": 1.0, "frequency": 1, "day_count": "ACT/360"}
    terms |= {"curve": discounting or "3M", "projection_curve": "3M"}
    swaps = [terms | {"maturity": years, "fixed_rate_pct": rate} for years, rate in zip(YEARS, rates, strict=True)]
    answer = api.stress(market(**{"3M": quoted, "OIS": curve([3.5, 2.1], [1, 20])}), [parallel()], book(*swaps))
    assert [one["value"] for one in answer["positions"]] == pytest.approx([0] * 6, abs=1e-11)


def test_units_orders_and_compoundings_give_one_curve(api):
    annual = (100 * np.expm1([0.04, 0.03])).tolist()
    forms = [
        {"tenors": ["1Y", "10Y"], "rates": [0.03, 0.04], "unit": "decimal"},
        {"tenors": ["120M", 1], "rates": [400, 300], "unit": "bp"},
        {"tenors": [10, 1], "rates": annual, "unit": "percent", "compounding": "annual"},
    ]
    for form in forms:
        assert api.stress(market(X=form), [parallel()])["base"]["curves"]["X"] == curve([3.0, 4.0], [1.0, 10.0])


def test_currencies_convert_to_the_reporting_one(api):
    curves = market(USD=curve(currency="USD"), EUR=curve([2.0], [1], currency="EUR"))
    positions = book(zero(5, curve="USD"), zero(3, curve="EUR"))
    answer = api.stress(
        curves | {"reporting_currency": "USD", "fx": {"EUR": 1.25}}, [parallel(curves=["EUR"])], positions
    )
    assert answer["base"]["currency"] == "USD"
    assert answer["base"]["value"] == pytest.approx(1e6 * (discount(curve(), 5) + 1.25 * np.exp(-0.06)))
    assert answer["scenarios"][0]["pnl"] == pytest.approx(1.25e6 * (np.exp(-0.09) - np.exp(-0.06)))
    body = {"shocks": [parallel()], "portfolio": positions}
    assert "positions in EUR and USD" in api.refusal("/v1/stress", body | {"market": curves})
    assert "no exchange rate from EUR" in api.refusal(
        "/v1/stress", body | {"market": curves | {"reporting_currency": "USD"}}
    )


@pytest.mark.parametrize("currency", ["USD", None])
def test_adding_up_curves_without_a_currency_is_flagged(api, currency):
    curves = market(USD=curve(currency=currency), X=curve())
    assert codes(api.stress(curves, [parallel()], book(zero(1, curve="USD"), zero(1, curve="X")))) == [
        "currency_assumed"
    ]


def test_one_curve_serves_one_currency(api):
    body = {"market": market() | {"reporting_currency": "USD", "fx": {"JPY": 0.007}}, "shocks": [parallel()]}
    positions = book(zero(1, currency="USD"), zero(1, currency="JPY"))
    assert "others on 'USD' are in USD" in api.refusal("/v1/stress", body | {"portfolio": positions})


@pytest.mark.parametrize("shown", [curve([0.05, 0.04], [1, 2]), curve([5, 4], [1, 2]) | {"unit": "decimal"}])
def test_a_unit_that_looks_wrong_is_used_as_stated_and_flagged(api, shown):
    assert codes(api.stress(market(USD=shown), [parallel()])) == ["suspect_unit"]


@pytest.mark.parametrize(
    ("shown", "cause"),
    [
        ({"tenors": [1], "rates": [5]}, "/market/curves/USD/unit: it is required"),
        (curve([1, 2], [1]), "1 tenors and 2 rates"),
        (curve([1, 2], ["12M", 1]), "1Y is given twice"),
        (curve([1], ["soon"]), "'soon' is not a tenor"),
        (curve([1], ["1" + " " * 100_000 + "x"]), "is not a tenor"),
        (curve([1], [-1]), "not above zero"),
        (curve([430], [1]) | {"unit": "decimal"}, "Check the unit"),
        (curve([1, 1, 30], [1, 20, 30], quote="par"), "30Y par rate"),
        (curve(quote="par", compounding="continuous"), "coupon frequency"),
        (curve(quote="swap", discount_curve="USD"), "must be another rate curve"),
        (curve([-50], [10], compounding="simple"), "no positive discount"),
    ],
)
def test_bad_curves_are_refused(api, shown, cause):
    assert cause in api.refusal("/v1/stress", {"market": market(USD=shown), "shocks": [parallel()]})


def test_a_market_from_a_dataset_says_what_it_lacks(api):
    text = "date,curve,1Y,5Y\n2024-01-02,OLD,1,2\n2024-03-14,DE,3,2.5\n2024-03-14,US,5,4\n2024-03-15,US,5.1,\n"
    dataset = api.upload(text)["id"]
    answer = api.stress({"dataset": dataset}, [parallel()])
    assert answer["base"]["as_of"] == "2024-03-15"
    assert {name: one["rates"] for name, one in answer["base"]["curves"].items()} == {"DE": [3, 2.5], "US": [5.1]}
    assert sorted(codes(answer)) == ["left_out", "missing_tenors", "stale_quotes"]
    assert answer["inputs"][0]["id"] == dataset
    closed = {"market": {"dataset": dataset, "as_of": "2024-03-10"}, "shocks": [parallel()]}
    assert "The nearest is 2024-01-02 or 2024-03-14" in api.refusal("/v1/stress", closed)
