"""The HTML pages show the API's numbers, and the caller's text as text."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from matplotlib.figure import Figure

from app.engine.context import Context
from app.reports import exports, html_page, plotting
from app.reports.document import Document, Grid, Heading, Section, Text
from app.reports.runs import charts as run_charts
from app.store.records import Caller, Workspace
from tests.app.reports import reading
from tests.app.reports.reading import number
from tests.app.reports.runs import AWKWARD, awkward_run, bond, history_run, market
from tests.processes import ROOT


@pytest.fixture(scope="module")
def run(api):
    return api.job("runs", history_run())


def test_a_runs_page_has_the_figures_of_its_result(api, run):
    page, base, summary = reading.page(api, run), run["result"]["base"], run["result"]["summary"]

    def after(label):
        return number(page.text[page.text.index(label) + 1])

    tail = summary["risk"][-1]
    expected = [base["value"], base["dv01"], tail["var"], tail["es"], summary["worst"]["pnl"]]
    assert [*map(after, ("Value", "DV01", "VaR 99%", "ES 99%", "Worst P&L"))] == pytest.approx(expected, abs=0.5)
    assert [[number(cell) for cell in row[1:]] for row in page.tables["Tail losses (USD)"][1:]] == [
        [round(tail["var"]), round(tail["es"])] for tail in summary["risk"]
    ]
    head, *rows = page.tables["Worst first"]
    assert [(row[0], number(row[1])) for row in rows] == [
        (one["name"], round(one["pnl"])) for one in summary["worst_scenarios"]
    ]
    worst = api.get(f"{run['location']}/scenarios", params={"order": "worst", "limit": 1}).json()["items"][0]
    ten = [np.interp(10, one["tenors"], one["rates"]) for one in (worst["curves"]["USD"], base["curves"]["USD"])]
    assert number(rows[0][head.index("Δ 10Y")]) == pytest.approx(100 * (ten[0] - ten[1]), abs=0.05)
    for one in summary["worst"]["contributors"]:
        assert one["id"] in page.drawn and f"{one['pnl']:,.0f}".replace("-", "−") in page.drawn
    assert {"Simulated data", run["warnings"][0]["message"], run["inputs"][0]["id"]} <= set(page.text)
    assert {"Distribution of P&L", "Base and shocked curves", "Key-rate DV01 (USD)"} <= set(page.text)


def test_the_drawn_curves_and_bands_are_the_scenarios(api, run):
    context = Context(Workspace(api.database, Caller()), api.settings)
    stored = exports.stored_scenarios(context.job("runs", run["id"]), context)
    figure = Figure()
    run_charts.curves(stored.scenarios, ["USD"], np.argsort(stored.pnl)).draw(figure)
    served = api.scenarios(run, order="worst")
    tenors, rates = served[0]["curves"]["USD"]["tenors"], np.array([one["curves"]["USD"]["rates"] for one in served])
    levels = figure.axes[0]
    for line, worst in zip(levels.lines[-3:], rates[:3], strict=True):
        assert np.interp(tenors, *line.get_data()) == pytest.approx(worst)
    for band, percentiles in zip(levels.collections, ([0, 100], [5, 95]), strict=True):
        corners = band.get_paths()[0].vertices
        assert np.unique(corners[corners[:, 0] == tenors[-1], 1]) == pytest.approx(
            np.percentile(rates[:, -1], percentiles)
        )


def test_the_irrbb_table_has_each_currency_and_the_outlier_test(api):
    book = {"positions": [bond("a", curve="USD"), bond("b", "5Y", -3e6, curve="EUR")]}
    where = {"dataset": "example-curves", "reporting_currency": "EUR", "fx": {"USD": 0.9}}
    shock = {"kind": "irrbb", "regime": "eu_2024", "tier1_capital": 1e6, "curves": ["USD", "EUR"]}
    job = api.job("runs", {"market": where, "shocks": [shock], "portfolio": book})
    page, assessment = reading.page(api, job), job["result"]["shocks"][0]["assessment"]
    head, *rows = page.tables["Changes"]
    assert len(rows) == 6
    for row, change in zip(rows, assessment["changes"], strict=True):
        shown = dict(zip(head[1:], map(number, row[1:]), strict=True))
        expected = change["by_currency"] | {"Net": change["net"], "Aggregate": change["aggregate"]}
        assert row[0] == change["scenario"] and shown == pytest.approx(expected, abs=0.5)
    assert assessment["outlier_test"]["outlier"] and ["Outlier", "yes"] in page.tables["Outlier test"]
    assert "an outlier: the limit is 15%" in page.text


def test_var_of_hand_made_scenarios_is_not_a_headline(api):
    shocks = [{"kind": "parallel", "shift_bp": shift} for shift in range(-60, 60)]
    page = reading.page(
        api, api.job("runs", {"market": market(), "shocks": shocks, "portfolio": {"positions": [bond("a")]}})
    )
    assert "VaR 99%" not in page.text + page.drawn
    assert any("read the figures as ranks" in text for text in page.text)
    assert "Showing 100 of 120 rows; the exports have all." in page.text


def test_a_flat_book_on_one_pillar_renders(api):
    one = {"as_of": "2024-03-15", "curves": {"X": {"tenors": [5], "rates": [0], "unit": "bp"}}}
    shocks = [{"kind": "parallel", "shift_bp": 0}] * 45
    page = reading.page(
        api, api.job("runs", {"market": one, "shocks": shocks, "portfolio": {"positions": [bond("a")]}})
    )
    assert {row[1] for row in page.tables["Worst first"][1:]} == {"0"}


def test_5000_scenarios_make_a_small_page(api):
    random = np.random.default_rng(5)
    tenors = [0.25, 0.5, 1, 2, 3, 5, 7, 10, 20, 30]
    curves = {name: (tenors, 4 + random.normal(0, 0.02, (5_001, 10)).cumsum(axis=0)) for name in ("USD", "EUR", "GBP")}
    dataset = api.upload_arrays(np.datetime64("2000-01-01") + np.arange(5_001), curves=curves)["id"]
    shock = {"kind": "historical", "dataset": dataset, "horizon": 1}
    job = api.job("runs", {"market": {"dataset": dataset}, "shocks": [shock], "portfolio": "example-portfolio"})
    assert job["result"]["summary"]["scenarios"] == 5_000
    assert len(reading.fetch(api, job).content) < 500_000


def test_no_document_makes_a_page_of_5_mb():
    grid = Grid("Wide", [Heading("")] * 24, [["<&>" * 10] * 24] * 100)
    sections = [Section("Result", [grid] * 50), Section("Inputs", [Text("the request")])]
    html = html_page.render(Document("Large", "", False, [], [], sections, ""))
    assert len(html) < html_page.TABLE_BYTES + 50_000 < 5_000_000 - html_page.PICTURE_BYTES
    assert b"more would make the page too large" in html and b"the request" in html


def test_the_callers_text_stays_text(api):
    job = api.job("runs", awkward_run())
    response = reading.fetch(api, job)
    page = reading.Page(response.text)
    page.assert_self_contained()
    assert not page.count("b") and not page.count("i")
    assert [row[0] for row in page.tables["Worst first"][1:]] == AWKWARD[::-1]
    # On the bars of scenarios, positions and tags, and in the legend of the curves.
    assert [page.drawn.count(name) for name in AWKWARD[2:]] == [4] * len(AWKWARD[2:])
    assert response.headers["content-disposition"] == f'inline; filename="i-Q1-x-exe-{job["id"]}.html"'
    assert response.headers["content-security-policy"].startswith("default-src 'none'")


def test_characters_that_xml_forbids_and_long_names_do_no_harm(api):
    name = "bell\x07\x00\ufffe\nnext \u202e" + "w" * 180
    job = api.job(
        "runs",
        {
            "market": market(name),
            "shocks": [{"kind": "parallel", "shift_bp": 1, "name": name}],
            "portfolio": {"positions": [bond(name, tags=[name])]},
        },
    )
    page = reading.page(api, job)
    assert not set("\x07\x00\u202e") & set(page.html)
    assert page.tables["Worst first"][1][0].startswith("bell\ufffd")
    assert reading.workbook(api, job)["scenarios"]["A2"].value.startswith("bell\ufffd")


def test_a_fits_page_labels_its_numbers(api):
    # Three tenors and three factors: the lengths alone do not say which list runs over which.
    rates = np.array([[3.0, 3.5, 4.0], [3.1, 3.7, 4.1]])
    dataset = api.upload_arrays(["2024-01-02", "2024-01-03"], curves={"a_b $1$": ([1, 5, 10], rates)})
    job = api.job("fits", {"kind": "factors", "dataset": dataset["id"]})
    page = reading.page(api, job)
    head, row = page.tables["Curves › Last"]
    assert head[1:] == ["level", "slope", "curvature"] and row[0] == "a_b $1$"
    assert [*map(number, row[1:])] == pytest.approx(job["result"]["curves"]["a_b $1$"]["last"], abs=5e-4)
    assert page.tables["Curves › RMSE by tenor (bp)"][0][1:] == ["1Y", "5Y", "10Y"]
    assert page.drawn.count("a_b $1$") == page.count("svg") >= 3


def test_threads_draw_the_same_bytes_as_one_does():
    pictures = [run_charts.amounts("P&L", {f"$ {at} $": at + 0.5, "b": -2.0}) for at in range(6)]
    alone = [plotting.svg(picture, "p") for picture in pictures]
    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(lambda picture: plotting.svg(picture, "p"), pictures)) == alone


def test_the_api_starts_without_the_report_libraries():
    code = "import sys, app.api.main; print(sorted({'matplotlib', 'xlsxwriter'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True).stdout == "[]\n"


def test_decades_of_real_curves_make_a_small_page(api):
    job = api.job("fits", {"kind": "factors", "dataset": api.upload_real("tidy/us_zero_daily.csv")["id"]})
    page, (curve,) = reading.page(api, job), job["result"]["curves"].values()
    shown = dict(page.tables["Curves"])
    assert number(shown["Dates"]) == curve["dates"] > 3_000
    assert number(shown["RMSE (bp)"]) == pytest.approx(curve["rmse_bp"], rel=1e-3)
    assert len(page.html) < 500_000 and "Simulated data" not in page.text
