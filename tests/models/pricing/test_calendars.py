from datetime import date

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

from models.errors import InputError
from models.pricing.calendars import Calendar, named
from models.pricing.dates import day_number
from tests import realdata
from tests.quantlib import ROLLS

_SERIAL = 25_569  # QuantLib's number for 1970-01-01
US = ql.UnitedStates


def weekday_holidays(calendar, first, last):
    return {day.ISO() for day in calendar.holidayList(ql.Date(1, 1, first), ql.Date(31, 12, last))}


@pytest.mark.parametrize(
    ("name", "theirs", "first", "last", "differences"),
    [
        ("USGS", US(US.GovernmentBond), 2002, 2033, set()),
        ("SOFR", US(US.SOFR), 2002, 2150, set()),
        ("New York", US(US.FederalReserve), 1990, 2150, set()),
        ("nyse", US(US.NYSE), 1990, 2150, set()),
        ("TARGET", ql.TARGET(), 1999, 2150, set()),
        ("London", ql.UnitedKingdom(), 1990, 2150, set()),
        ("Tokyo", ql.Japan(), 2000, 2060, {"2003-05-06"}),
        ("Zurich", ql.Switzerland(), 2000, 2150, set()),
        ("Toronto", ql.Canada(), 2000, 2150, set()),
        ("Sydney", ql.Australia(), 2011, 2060, {"2026-04-27", "2027-04-26"}),
        ("GBLO+target", ql.JointCalendar(ql.UnitedKingdom(), ql.TARGET()), 2000, 2060, set()),
    ],
)
def test_holidays_are_quantlibs(name, theirs, first, last, differences):
    ours = {day.isoformat() for day in named(name).holidays(first, last) if first <= day.year <= last}
    assert ours ^ weekday_holidays(theirs, first, last) == differences


def test_rolls_and_lags_are_quantlibs():
    rng = np.random.default_rng(0)
    days, counts = rng.integers(11_000, 30_000, 1_200), rng.integers(-9, 10, 1_200)
    ours, theirs = named("LONDON"), ql.UnitedKingdom()
    dates = [ql.Date(int(day) + _SERIAL) for day in days]
    for roll, rule in ROLLS.items():
        assert (ours.adjust(days, roll) + _SERIAL).tolist() == [theirs.adjust(d, rule).serialNumber() for d in dates]
    moved = [theirs.advance(d, int(n), ql.Days).serialNumber() - _SERIAL for d, n in zip(dates, counts, strict=True)]
    assert ours.advance(days, counts).tolist() == moved
    assert [int(ours.advance(day, int(count))) for day, count in zip(days, counts, strict=True)] == moved


def test_sofr_is_published_on_exactly_its_business_days():
    published = pd.read_csv(realdata.path("raw/fred_SOFR.csv"), parse_dates=[0], index_col=0).dropna().index
    days = published.to_numpy().astype("datetime64[D]").astype(np.int64)
    assert named("SOFR").open_days(days[0], days[-1]).tolist() == days.tolist()


def test_listed_dates_join_a_centre():
    joined = named("TARGET") | Calendar(extra=(date(2024, 12, 24),))
    assert joined.advance(np.array([day_number(date(2024, 12, 23))]), 1)[0] == day_number(date(2024, 12, 27))


@pytest.mark.parametrize("name", ["TOKYO", "SYDNEY", "SOFR"])
def test_every_year_that_a_request_may_name_has_holidays(name):
    assert {day.year for day in named(name).holidays(2299, 2450)} >= set(range(2299, 2451))
    assert {day.year for day in named(name).holidays(1950, 1960)} >= set(range(1950, 1961))
    assert named(name).advance(np.array([day_number(date(1800, 1, 6))]), 1).size == 1


def test_an_unknown_centre_is_refused():
    with pytest.raises(InputError, match="'Atlantis' is not a calendar"):
        named("LONDON + Atlantis")
