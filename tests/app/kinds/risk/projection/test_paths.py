"""Each kind of path, read back from the table of rates and from what a floater earns."""

import numpy as np
import pytest

from tests import realdata
from tests.app.kinds.factors.dynamic.conftest import driven  # noqa: F401
from tests.app.kinds.risk.books import curve, market
from tests.app.kinds.risk.projection.support import FLAT, by_step, incomes, project, rates_on, request, simple
from tests.service import codes

FLOATER = {"kind": "floater", "notional": 1e6, "maturity": "20Y", "day_count": "ACT/365F"}
TABLE = {
    "kind": "table",
    "dates": ["6M", "1Y"],
    "tenors": ["3M", "10Y"],
    "rates": [[5, 4.5], [3, 4]],
    "unit": "percent",
}
FED = "supervisory/fed_2022_severely_adverse_domestic.csv"


def par_yields(api, job, years):
    """(paths, 1 + steps), semiannual and in percent. The job lists the zero rate of every half year."""
    halves = np.arange(1, 2 * years + 1) / 2
    discount = np.exp(
        [
            -half * rates_on(api, job, f"USD {half:g}Y" if half % 1 == 0 or half > 2 else f"USD {12 * half:g}M") / 100
            for half in halves
        ]
    )
    return 200 * (1 - discount[-1]) / discount.sum(axis=0)


def test_a_table_of_levels_or_changes_runs_straight_from_today(api):
    changes = TABLE | {"values": "changes", "rates": [[100, 50], [-100, 0]], "unit": "bp"}
    job = project(api, [FLOATER], [TABLE, changes, TABLE | {"averages": True}], step="3M")
    straight, held = simple(np.array([4, 4.5, 5, 4]) / 100, 0.25), simple(np.array([5, 5, 5, 3]) / 100, 0.25)
    assert by_step(api, job, "income")[1:] == pytest.approx(250_000 * np.array([straight, straight, held]))
    assert [one["name"] for one in job["result"]["paths"]] == ["table", "table #2", "table #3"]


def test_other_curves_keep_their_spread_to_the_tables(api):
    curves = FLAT["curves"] | {"CORP": curve(rates=[5.0] * 6), "EUR": curve("EUR")}
    three = market(curves=curves, reporting_currency="USD", fx={"EUR": 1.1})
    job = project(api, [FLOATER | {"curve": name} for name in curves], [TABLE | {"curve": "USD"}], three)
    assert [rates_on(api, job, f"{name} 3M")[1, -1] for name in curves] == pytest.approx([3, 4, 3])
    assert codes(job) == ["risk_not_shocked"]


def test_the_federal_reserves_file_as_it_is_downloaded(api):
    path = {"kind": "table", "dataset": api.upload_real(FED, quote="par")["id"]}
    today = market("2021-12-31")
    job = project(api, [FLOATER], [path], today, horizon="39M", step="3M", tenors=(np.arange(1, 21) / 2).tolist())
    ten_years = [0.7, 0.7, 0.7, 0.8, 0.9, 1.0, 1.1, 1.2, 1.3, 1.3, 1.4, 1.5, 1.5]
    assert par_yields(api, job, 10)[1, 1:] == pytest.approx(ten_years, abs=0.005)
    assert by_step(api, job, "income")[1] == pytest.approx(250, rel=1e-3) and codes(job) == ["averages_assumed"]
    assert "Set from_today" in api.failure("analyses", request([FLOATER], [path]))
    assert incomes(project(api, [FLOATER], [path | {"from_today": True}], market()))[1] == pytest.approx(
        1_000, rel=1e-3
    )
    lines = realdata.path(FED).read_text().splitlines()
    holed = path | {"dataset": api.upload("\n".join(lines[:4] + lines[5:]), quote="par")["id"]}
    assert "no row between 2022-09-30 and 2023-03-31" in api.failure("analyses", request([FLOATER], [holed], today))


def test_the_new_york_7_and_the_floors_of_its_letter(api):
    treasuries = {"tenors": ["3M", "5Y", "10Y"], "rates": [1.24, 2.86, 3.97], "unit": "percent", "quote": "par"}
    paths, halves = [{"kind": "new_york_7", "modified": True}], [0.25, *(np.arange(1, 21) / 2).tolist()]
    job = project(api, [FLOATER], paths, market(curves={"USD": treasuries}), horizon="11Y", step="1Y", tenors=halves)
    five, ten = (
        dict(zip([one["name"] for one in job["result"]["paths"]], par_yields(api, job, years)[1:, 1:], strict=True))
        for years in (5, 10)
    )
    years = np.minimum(np.arange(1, 12), 10)
    rises = {"level": 0 * years, "rising": years / 2, "up_down": np.minimum(years, 10 - years), "pop_up": 3 + 0 * years}
    for name, rise in rises.items():
        assert five[name] == pytest.approx(2.86 + rise, abs=0.006)
    for name, rise in zip(("falling", "down_up", "pop_down"), list(rises.values())[1:], strict=True):
        assert five[name] == pytest.approx(np.maximum(2.86 - rise, 1.43), abs=0.006)
        assert ten[name] == pytest.approx(np.maximum(3.97 - rise, 2.54), abs=0.006)
    assert rates_on(api, job, "USD 3M")[7, 1:] == pytest.approx(0, abs=1e-9) and "floor_applied" in codes(job)
    assert five["falling_modified"][:3] == pytest.approx([2.46, 2.36, 2.26], abs=0.006)
    assert ten["down_up_modified"][[0, 1, 4, 5, 9]] == pytest.approx([3.17, 2.37, 1.77, 1.97, 3.97], abs=0.006)
    assert ten["pop_down_modified"] == pytest.approx(3.97 - 1.47 - 0.25 * 1.03, abs=0.006)


def test_the_new_york_7_floors_each_curve_on_its_own_yields_unless_one_is_named(api):
    flat = {"tenors": [1, 30], "unit": "percent", "quote": "par", "currency": "USD"}
    two = market(curves={"USD": flat | {"rates": [2, 2]}, "CORP": flat | {"rates": [5, 5]}})
    note = FLOATER | {"curve": "CORP", "notional": 100, "frequency": 2}
    for path, fall in (({}, 2.5), ({"curve": "USD"}, 1.0)):
        paths = project(api, [note], [{"kind": "new_york_7", **path}], two)["result"]["paths"]
        changes = {one["name"]: one["income_change"] for one in paths}
        assert (changes["pop_up"], changes["pop_down"]) == pytest.approx((3, -fall), rel=0.02)


def test_proportional_shifts_stop_at_half(api):
    job = project(api, [FLOATER], [{"kind": "new_york_7", "shifts": "proportional"}], market())
    level, *_, pop_down = by_step(api, job, "income")[1:].sum(axis=1)
    assert pop_down == pytest.approx(level / 2)


def test_an_episode_is_replayed_day_by_day(api):
    dataset, history = api.upload_real("tidy/us_zero_daily.csv")["id"], realdata.frame("tidy/us_zero_daily.csv")
    path = {"kind": "historical", "dataset": dataset, "start": "2008-01-02"}
    job = project(api, [FLOATER], [path], horizon="364D", step="1W", tenors=["10Y"])
    then = history["10Y"].loc["2008-01-02":"2008-12-31"].asfreq("7D")
    assert rates_on(api, job, "USD 10Y")[1] == pytest.approx((4 + then - then.iloc[0]).to_numpy())
    assert "Choose another start" in api.failure("analyses", request([FLOATER], [path | {"start": "2019-06-03"}]))


def test_a_history_with_a_hole_is_refused(api):
    dates = np.delete(np.busday_offset("2020-01-02", np.arange(300)), np.s_[100:130])
    rates = 2 + np.random.default_rng(0).normal(0, 0.03, (dates.size, 2)).cumsum(axis=0)
    dataset = api.upload_arrays(dates, curves={"USD": ([1, 10], rates)}, unit="percent")["id"]
    path = {"kind": "historical", "dataset": dataset, "start": "2020-01-02"}
    assert "has a hole" in api.failure("analyses", request([FLOATER], [path]))


def test_simulated_paths_give_a_distribution_that_widens_with_time(api):
    fit = api.job("fits", {"kind": "dns", "dataset": "example-curves", "curves": ["USD"]})["id"]
    drawn, today = {"kind": "simulated", "fit": fit, "paths": 400, "seed": 3}, {"dataset": "example-curves"}
    held = [FLOATER | {"curve": "USD", "start": "2024-03-15"}]
    job = project(api, held, [drawn], today, step="3M")
    (spread,), income = job["result"]["distributions"], np.array(incomes(job))
    assert (spread["mean"], spread["risk"][1]["var"]) == pytest.approx(
        (income[1:].mean(), income[0] - np.sort(income[1:])[4])
    )
    ten_years = rates_on(api, job, "USD 10Y")[1:]
    assert (np.diff(ten_years.std(axis=0)) > 0).all() and np.corrcoef(ten_years[:, 3:].T)[0, 1] > 0.6
    ends = api.stress(today, [drawn | {"horizon": "1Y", "curves": ["USD"]}])["scenarios"]
    shocked = [np.interp(10, *list(one["curves"]["USD"].values())[:2]) for one in ends]
    assert ten_years[:, -1].std() == pytest.approx(np.std(shocked), rel=0.2)
    short = rates_on(api, job, "USD 3M")[1:, :-1] / 100
    assert income[1:] == pytest.approx(1e6 * np.expm1(short * np.array([92, 92, 91, 90]) / 365).sum(axis=1), rel=1e-3)


def test_a_macro_path_moves_every_simulated_path_as_it_moves_the_shock(api, driven):  # noqa: F811
    drawn, storm = {"kind": "simulated", "fit": driven[-1]["id"], "paths": 5}, {"macro": {"vix": {"shift": 30}}}
    job = project(api, [FLOATER], [drawn, drawn | storm], horizon="1W", step="1W", tenors=[10])
    calm, stressed = np.split(rates_on(api, job, "USD 10Y")[1:, -1], 2)
    shocks = [drawn | {"horizon": "7D", "paths": 1} | more for more in ({}, storm)]
    ends = [np.interp(10, *list(one["curves"]["USD"].values())[:2]) for one in api.stress(FLAT, shocks)["scenarios"]]
    assert stressed - calm == pytest.approx(ends[1] - ends[0]) and abs(ends[1] - ends[0]) > 1e-3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rates": [[5, None], [3, 4]]}, "no 10Y rate on"),
        ({"rates": [[5, 4]]}, "needs 2 rows"),
        ({"dates": ["1Y", "6M"]}, "must rise"),
        ({"dates": ["3M", "6M"]}, "set hold_last"),
        ({"dates": ["2024-01-01", "2026-01-01"]}, "before the valuation date"),
        ({"unit": None}, "give either a dataset"),
    ],
)
def test_bad_tables(api, change, message):
    assert message in api.failure("analyses", request([FLOATER], [TABLE | change]))
