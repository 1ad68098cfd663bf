import numpy as np
import pytest

from app.store import jobs
from tests.markets import book, parallel, zero
from tests.service import codes
from workers import attempt as attempts

TENORS = np.array([1.0, 2, 3, 5, 7, 10])
DATES = np.busday_offset("2020-01-01", np.arange(400))
RANDOM = np.random.default_rng(8)
RATES = 4 + (RANDOM.normal(0, 0.04, (400, 1)) + RANDOM.normal(0, 0.01, (400, 6)).cumsum(axis=1)).cumsum(axis=0)
BOOK = book(zero("5Y"))


@pytest.fixture(scope="module")
def dataset(api):
    return api.upload_arrays(DATES, curves={"USD": (TENORS, RATES)})["id"]


def request(dataset, *shocks, first=300, **more):
    shocks = [shock if "fit" in shock or "horizon" not in shock else {"dataset": dataset} | shock for shock in shocks]
    given = {"shock": shocks[0]} if len(shocks) == 1 else {"shocks": shocks}
    return (
        {"kind": "scenario_backtest", "dataset": dataset, "start": str(DATES[first]), "simulations": 0} | given | more
    )


def column(api, job, name, **where):
    return np.array([row[name] for row in api.table(job, "risk") if where.items() <= row.items()])


def test_plain_history_on_a_zero_bond_is_what_arithmetic_gives(api, dataset):
    shock = {"kind": "historical", "horizon": 2, "window": 100}
    job = api.job("analyses", request(dataset, shock, first=200, portfolio=BOOK, level=0.95, simulations=19))
    rate, days = RATES[:, 3] / 100, np.arange(200, 398, 2)
    returns, values = np.expm1(-5 * (rate[2:] - rate[:-2])), 1e6 * np.exp(-5 * rate[days])
    worst = np.array([np.sort(returns[day - 101 : day - 1])[:6] for day in days]) * values[:, None]
    pnl, var = values * returns[days], -worst[:, 5]
    for name, expected in (("pnl", pnl), ("var", var), ("es", -worst[:, :5].mean(axis=1))):
        assert column(api, job, name) == pytest.approx(expected)
    result, hits = job["result"], pnl < -var
    assert (result["observations"], result["exceptions"], result["unit"]) == (99, hits.sum(), "currency")
    assert result["coverage"]["repriced_pct"] == 100
    assert result["loss"] == pytest.approx((pnl + var) @ (0.05 - hits))
    in_2020 = DATES[days + 2] < np.datetime64("2021")
    assert [(one["year"], one["observations"], one["exceptions"]) for one in result["years"]] == [
        (2020, in_2020.sum(), hits[in_2020].sum()),
        (2021, (~in_2020).sum(), hits[~in_2020].sum()),
    ]
    inline = {"kind": "backtest", "returns": pnl.tolist(), "var": var.tolist(), "level": 0.95, "simulations": 19}
    for name, test in api.job("analyses", inline)["result"]["tests"].items():
        assert name == "es" or result["tests"][name] == pytest.approx(test)


@pytest.mark.parametrize("shock", [{"kind": "filtered", "window": 200}, {"kind": "historical"}, {"kind": "copula"}])
def test_each_var_is_what_a_request_on_that_day_would_have_given(api, shock):
    rates = RATES.copy()
    rates[250:385:7, 0] = rates[:380, 2] = np.nan  # a tenor with gaps, and one that is new
    whole, known = (
        api.upload_arrays(DATES[:n], curves={"USD": (TENORS, rates[:n])}, quote="par")["id"] for n in (400, 391)
    )
    shock = shock | {"horizon": 5}
    job = api.job("analyses", request(whole, shock, first=370, portfolio=BOOK))
    then = api.stress({"dataset": known}, [shock | {"dataset": known}], BOOK, levels=[0.99])
    assert column(api, job, "var", as_of=str(DATES[390])) == pytest.approx(
        [then["summary"]["risk"][0]["var"]], rel=1e-7
    )


def test_a_fit_is_made_again_on_schedule_from_the_past_alone(api, dataset):
    stormy = RATES.copy()
    stormy[351:] += np.random.default_rng(1).normal(0, 0.5, (49, 1)).cumsum(axis=0)
    tested, fit = [], {"kind": "dns", "search": False, "decay": 0.7}
    for one in (dataset, api.upload_arrays(DATES, curves={"USD": (TENORS, stormy)})["id"]):
        shock = {"kind": "simulated", "fit": api.job("fits", fit | {"dataset": one})["id"], "horizon": 10}
        tested.append(api.job("analyses", request(one, shock, portfolio=BOOK, refit_every=40)))
    calm, wild = (column(api, job, "var") for job in tested)
    assert np.array_equal(calm[:6], wild[:6])
    assert wild[-1] > 3 * calm[-1]
    shock["fit"] = api.job("fits", fit | {"dataset": dataset, "end": str(DATES[340])})["id"]
    then = api.stress({"dataset": dataset, "as_of": str(DATES[340])}, [shock], BOOK, levels=[0.99])
    assert calm[4] == pytest.approx(then["summary"]["risk"][0]["var"])
    assert "look_ahead" not in codes(tested[0])


def test_workers_that_share_the_dates_give_the_same_numbers_as_one(new_api):
    rates = RATES.copy()
    rates[::7, 1] = np.nan
    found = []
    for seconds in (1e6, 1e-6):
        api = new_api(split_seconds=seconds)
        dataset = api.upload_arrays(DATES, curves={"USD": (TENORS, rates)}, quote="par")["id"]
        body = request(dataset, {"kind": "filtered", "horizon": 1, "window": 100}, first=335, redraw_every=3)
        location, tasks = api.post("/v1/analyses", json=body).headers["location"], 0
        while lease := jobs.claim(api.database, 60):
            attempts._divisions.clear()  # each part meets a worker that remembers nothing
            attempts.attempt(api.database, api.settings, lease)
            tasks += 1
        job = api.get(location).json()
        found.append((tasks, job["result"], job["warnings"], api.table(job, "risk")))
    assert found[0][0] == 1 < 3 < found[1][0]
    assert found[0][1:] == found[1][1:]


def test_shocks_compete_on_the_reference_books(api, dataset):
    plain = {"kind": "historical", "horizon": 1, "window": 250}
    biased = {"kind": "combined", "name": "biased", "shocks": [parallel(8), plain | {"dataset": dataset}]}
    job = api.job("analyses", request(dataset, biased, plain, level=0.95))
    butterfly = -100 * np.diff(RATES[300:] @ [0, -0.5, 0, 1, 0, -0.5])
    assert column(api, job, "pnl", model="historical", book="USD long 2s5s10s") == pytest.approx(butterfly, abs=1e-9)
    best, worst = job["result"]["ranking"]
    assert (len(job["result"]["backtests"]), job["result"]["unit"]) == (16, "bp")
    assert (best["model"], best["exception_share"]) == ("historical", pytest.approx(0.05, abs=0.02))
    assert worst["exception_share"] > 0.15
    assert worst["p_value"] < 0.001
    assert worst["adjusted_p_value"] == pytest.approx(2 * worst["p_value"], abs=0)  # either could have come first


def test_scenarios_can_be_held_between_draws(api, dataset):
    shock = {"kind": "filtered", "horizon": 1, "window": 200}
    daily, held = (
        column(
            api, api.job("analyses", request(dataset, shock, first=379, redraw_every=every)), "var", book="USD long 2Y"
        )
        for every in (1, 5)
    )
    assert held == pytest.approx(daily[::5].repeat(5))


def test_periods_after_a_book_has_matured_are_not_counted_as_quiet(api, dataset):
    shock = {"kind": "historical", "horizon": 1}
    job = api.job("analyses", request(dataset, shock, first=370, portfolio=book(zero(str(DATES[380])))))
    assert (job["result"]["observations"], "periods_dropped" in codes(job)) == (10, True)


def test_a_gap_in_a_curve_that_the_book_needs_costs_only_its_own_periods(api, dataset):
    other = api.upload_arrays(np.delete(DATES, range(380, 388)), curves={"B": (TENORS, RATES[8:])})["id"]
    more = {"market": {"dataset": dataset, "more_datasets": [other]}, "portfolio": book(zero("5Y", curve="B"))}
    job = api.job("analyses", request(dataset, {"kind": "filtered", "horizon": 1, "window": 100}, first=375, **more))
    assert job["result"]["observations"] == 24 - 3
    assert {"not_priced", "periods_dropped"} <= set(codes(job))


def test_outcomes_follow_the_exchange_rates_that_a_shock_names(api, dataset):
    dollars = 1.2 * np.exp(np.random.default_rng(2).normal(0, 0.005, 400).cumsum())
    history = api.upload_arrays(DATES, series={"USDEUR": 1 / dollars}, kind="series")["id"]
    market = {
        "dataset": dataset,
        "currencies": {"USD": "USD"},
        "reporting_currency": "EUR",
        "fx": {"USD": 1 / dollars[-1]},
    }
    shocks = [{"kind": "historical", "horizon": 1}, {"kind": "filtered", "horizon": 1, "more_datasets": [history]}]
    job = api.job("analyses", request(dataset, *shocks, first=390, portfolio=BOOK, market=market))
    values = 1e6 * np.exp(-0.05 * RATES[390:, 3]) / dollars[390:]
    expected = np.diff(values) * dollars[390:-1] / dollars[-1]
    assert column(api, job, "pnl", model="filtered") == pytest.approx(expected)
    (warning,) = (one["message"] for one in job["warnings"] if one["code"] == "risk_not_shocked")
    assert warning.startswith("Shock 'historical', on 9 dates")


@pytest.mark.parametrize(
    ("shocks", "more", "cause"),
    [
        ([parallel()], {}, "not equally likely"),
        ([{"kind": "filtered", "horizon": 1}, {"kind": "historical", "horizon": 10}], {}, "horizons 1 and 10"),
        ([{"kind": "filtered", "horizon": 1}] * 2, {}, "Two shocks are called 'filtered'"),
        ([{"kind": "filtered", "horizon": 1}], {"first": 5}, "On 2020-01-08"),
        ([{"kind": "historical", "horizon": 1}], {"first": 50}, "too few for a VaR at 0.99"),
        ([{"kind": "historical", "horizon": 10}], {"first": 395}, "No window of horizon 10"),
        ([{"kind": "historical", "horizon": 1}], {"start": "2030-01-01"}, "No window of horizon 1"),
        ([], {}, "either one shock"),
    ],
)
def test_bad_requests(api, dataset, shocks, more, cause):
    assert cause in api.failure("analyses", request(dataset, *shocks, **more))


def test_filtered_history_holds_its_level_on_gilts_where_plain_history_does_not(api):
    gilts = api.upload_real("tidy/uk_zero_daily.csv")["id"]
    shocks = [{"kind": "filtered", "horizon": 10}, {"kind": "historical", "horizon": 10, "window": 250}]
    filtered, plain = api.job("analyses", request(gilts, *shocks, start="2020-01-01"))["result"]["ranking"]
    assert filtered["model"] == "filtered"
    assert 0.007 <= filtered["exception_share"] <= 0.013 < 0.02 < plain["exception_share"]
    assert filtered["loss"] < 0.95 * plain["loss"]
