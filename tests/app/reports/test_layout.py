"""Results as tables, numbers as text, and charts as pictures."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from pydantic import BaseModel

from app.engine.kind import Chart
from app.reports import charts, html_page, plotting
from app.reports.document import Document, Facts, Grid, Section, Text
from app.reports.layout import layout
from app.reports.outline import typed
from app.reports.wording import decimals, words, written
from tests.app.reports.reading import Page, number


class Estimate(BaseModel):
    estimate: float
    p_value: float | None = None


class Regression(BaseModel):
    responses: list[str]
    covariates: list[str]
    loadings: list[list[Estimate]]
    roots: list[float]


def shown(result):
    return Page(html_page.render(Document("", "", False, [], [], [Section("", layout(result))], "")).decode()).tables


def test_a_square_matrix_is_labelled_the_right_way_round():
    loadings = [[Estimate(estimate=value) for value in row] for row in ([1, 2], [3, 4])]
    tables = shown(Regression(responses=["a", "b"], covariates=["x", "y"], loadings=loadings, roots=[0.5, 0.25]))
    assert tables["Loadings › Estimate"] == [["Response", "x", "y"], ["a", "1", "2"], ["b", "3", "4"]]
    assert tables[""] == [["Roots", "0.5, 0.25"]]  # as long as both lists, and named by neither


def test_a_result_of_another_release_is_still_shown():
    assert shown(typed(Regression, {"curves": {"USD": {"old_field": 1.5}}}))[""][-1] == ["curves", "USD", "1.5"]


_JSON = st.recursive(
    st.none() | st.integers(-(10**6), 10**6),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from("abc"), inner, max_size=3),
    max_leaves=15,
)


def leaves(node):
    if isinstance(node, dict | list | tuple):
        return [leaf for one in (node.values() if isinstance(node, dict) else node) for leaf in leaves(one)]
    return [] if node is None else [node]


@given(_JSON)
def test_no_value_is_lost_or_repeated(result):
    cells = []
    for block in layout(result):
        assert isinstance(block, Facts | Grid)
        cells += (
            [value for _, value in block.items]
            if isinstance(block, Facts)
            else [row[block.labels :] for row in block.rows]
        )
    assert sorted(leaves(cells)) == sorted(leaves(result))


@pytest.mark.parametrize(
    ("value", "field", "text"),
    [
        (-1287045.3, "pnl", "−1,287,045"),
        (-1e-9, "pnl", "0.0000"),
        (0.00012, "p_value", "<0.001"),
        (0.99999, "level", "0.99999"),
        (0.25, "tenor", "3M"),
        (20240315, "seed", "20240315"),
        (float("nan"), "", "–"),
        (3.2e-11, "", "3.2e−11"),
        (True, "", "yes"),
    ],
)
def test_written(value, field, text):
    assert written(value, field) == text


@given(st.lists(st.floats(1e-9, 1e14) | st.floats(-1e14, -1e-9), min_size=1, max_size=6))
def test_a_column_keeps_each_numbers_sign_and_size(values):
    for value in values:
        assert 0.5 <= number(written(value, "", decimals(values))) / value <= 2


def test_words():
    assert [*map(words, ("rmse_by_tenor_bp", "mean_pnl", "p_value", "var"))] == [
        "RMSE by tenor (bp)",
        "Mean P&L",
        "p-value",
        "VaR",
    ]


def test_a_long_line_keeps_its_spikes_and_gaps():
    values = np.random.default_rng(0).normal(size=100_001)
    values[[12_345, 77_777]], values[40_000:45_000] = (50, -60), np.nan
    kept = charts.visible(values)
    assert kept.size < 1_300 and {0, 12_345, 77_777, 100_000} <= set(kept.tolist())
    assert np.isnan(values[kept]).any()


def test_each_panel_and_series_gets_its_own_rows():
    table = {
        "curve": list("ababab"),
        "side": list("xxxxyy"),
        "tenor": np.array([5.0, 5, 1, 1, 2, 2]),
        "rate": np.arange(6.0),
    }
    figure = Figure()
    charts.picture(Chart("", "", "tenor", "", ("rate",), panels="curve", series="side"), table).draw(figure)
    assert {axes.get_title(): [line.get_xydata().tolist() for line in axes.lines] for axes in figure.axes} == {
        "a": [[[1, 2], [5, 0]], [[2, 4]]],
        "b": [[[1, 3], [5, 1]], [[2, 5]]],
    }


_DAYS = np.datetime64("2000-01-01") + np.arange(10_000)


@pytest.mark.parametrize(
    "x",
    [
        _DAYS,
        _DAYS[:1],
        np.arange(1.0, 9),
        np.linspace(0.1, 30, 500),
        [f"$name {at}$" for at in range(60)],
        ["2024-13-45"],
    ],
)
def test_every_mark_on_every_kind_of_axis_stays_small(x):
    values = np.random.default_rng(1).normal(size=len(x))
    table = {"tenor": x, "a": values, "c": -values, "b": [None, *values[1:]], "lower": values - 1, "upper": values + 1}
    picture = charts.picture(Chart("All", "", "tenor", "bp", ("a",), ("b",), ("c",), ("lower", "upper")), table)
    assert 1_000 < len(plotting.svg(picture, "p")) < 400_000


def test_what_is_not_drawn_is_said():
    chart = Chart("Errors", "", "x", "", ("y",), panels="name")
    table = {"x": np.arange(30.0), "y": np.ones(30), "name": list(map(str, range(30)))}
    assert charts.picture(chart, table).note == "Showing 12 of 30 panels; the exports have all."
    assert charts.picture(chart, table | {"y": np.full(30, np.nan)}) == Text("Errors: there are no values to draw.")
