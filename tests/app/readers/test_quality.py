"""Faults planted in a simulated history are found, and a sound history draws no warning."""

import numpy as np
import pytest

from app.readers.quality import inspect
from app.store.dataset import Dataset, QuotedCurve, QuotedSurface
from tests.app.readers.support import codes, message

DATES = np.busday_offset("2020-01-02", np.arange(500))
TENORS = np.array([1.0, 2, 5, 10])


def history(seed=0):
    moves = np.random.default_rng(seed).standard_t(5, (len(DATES), 1)) * 0.03
    return 4 + 0.1 * TENORS + moves.cumsum(axis=0)


def warnings(values, dates=DATES, **curve):
    return inspect(Dataset("curves", dates, curves={"USD": QuotedCurve(TENORS, values, **curve)}))


@pytest.mark.parametrize("seed", range(10))
def test_sound_data_draws_no_warning(seed):
    assert warnings(history(seed)) == []
    assert warnings(history(seed) - 4.5) == []  # crossing zero
    assert warnings(history(seed)[::21], DATES[::21]) == []
    returns = np.random.default_rng(seed).standard_t(5, len(DATES)).round(1)
    assert inspect(Dataset("series", DATES, series={"returns": returns})) == []


@pytest.mark.parametrize(
    ("rows", "value", "code", "named"),
    [
        (slice(100, 101), 9.0, "spike", "USD 5Y on 2020-05-21 (9 after"),
        (slice(100, 103), 2.0, "spike", "USD 5Y on 2020-05-21 (2 after"),
        (slice(100, 101), 0.0, "zero_suspect", "USD 5Y on 2020-05-21"),
        (slice(499, 500), 0.0, "zero_suspect", "USD 5Y on 2021-12-01"),
        (slice(100, 112), 4.5, "stale", "USD 5Y is 4.5 from 2020-05-21 to 2020-06-05 (12 dates)"),
        (slice(100, 130), np.nan, "gap", "USD 5Y between 2020-05-20 and 2020-07-02"),
    ],
)
def test_a_planted_fault_is_named_by_date_and_tenor(rows, value, code, named):
    values = history()
    values[rows, 2] = value
    notices = warnings(values)
    assert codes(notices) == [code]
    assert named in notices[0].message


def test_a_lasting_jump_is_no_spike():
    values = history()
    values[100:] += 1
    assert warnings(values) == []


def test_a_gap_in_every_tenor_is_said_once():
    kept = np.r_[0:100, 130:500]
    assert message(warnings(history()[kept], DATES[kept]), "gap").count("between") == 1


def test_wrong_units():
    assert "set unit=decimal" in message(warnings(history() / 100), "unit_suspect")
    assert "set unit=bp" in message(warnings(history() * 100), "unit_suspect")
    assert "set unit=bp" in message(warnings(history() * 5, quote="cds"), "unit_suspect")
    assert warnings(history() / 40, quote="cds") == []
    later, column = history(), history()
    later[100:] /= 100
    column[:, 1] /= 100
    assert "on 2020-05-21" in message(warnings(later), "unit_suspect")
    assert "USD 2Y stays within" in message(warnings(column), "unit_suspect")


def test_series_and_surfaces_are_inspected_too():
    values = history()
    values[100, 3] *= 10
    assert "oil on 2020-05-21" in message(inspect(Dataset("series", DATES, series={"oil": values[:, 3]})), "spike")
    surface = QuotedSurface(np.array([0.25, 1]), np.array([5.0, 10]), values.reshape(-1, 2, 2))
    assert "vol 1Y x 10Y on 2020-05-21" in message(
        inspect(Dataset("surfaces", DATES, surfaces={"vol": surface})), "spike"
    )


def test_filled_cells_are_not_stale_quotes():
    values, filled = history(), np.zeros((len(DATES), len(TENORS)), bool)
    values[100:112, 2], filled[100:112, 2] = values[99, 2], True
    assert "stale" not in codes(warnings(values, filled=filled))


def test_dates_a_day_early_or_on_weekends():
    assert codes(warnings(history(), DATES - 1)) == ["dates_suspect"]
    dates = DATES.copy()
    dates[1] += 1
    assert "2020-01-04" in message(warnings(history(), dates), "weekend_dates")


def test_a_long_list_is_cut_and_counted():
    values = history()
    values[10::40] = 0
    assert message(warnings(values), "zero_suspect").endswith("; and 44 more.")


def test_a_low_volatility_that_falls_to_a_fraction_and_returns_is_a_spike():
    vols = 0.14 * np.exp(np.random.default_rng(0).normal(0, 0.02, (len(DATES), 1, 1)).cumsum(axis=0))

    def found():
        return inspect(Dataset("surfaces", DATES, surfaces={"vol": QuotedSurface(TENORS[:1], TENORS[:1], vols)}))

    assert found() == []
    vols[100:102] = 0.035
    assert "1Y x 1Y on 2020-05-21 (0.035 after" in message(found(), "spike")
