"""Curves that are not a plain table of rates: coded, side by side, as forwards, or as a model's parameters."""

import random

import numpy as np
import pytest
from scipy.integrate import quad

from tests.app.readers import dialects
from tests.app.readers.support import cells, codes, message, read, refusal, workbook
from tests.app.readers.test_datasets import DAY, ONE, lines

PAIRS = "USGG1YR Index,,,USGG5YR Index / Date,PX_LAST,,Date,PX_LAST / 2024-01-30,4.4,,DAY,4.25 / DAY,4.5,,#N/A,#N/A"
PARAMETERS = "date,BETA0,BETA1,BETA2,BETA3,TAU1,TAU2 / DAY,4,-1,2,-1.5,1.2,9"


def svensson_forward(t, b0=4, b1=-1, b2=2, b3=-1.5, t1=1.2, t2=9):
    return b0 + b1 * np.exp(-t / t1) + b2 * t / t1 * np.exp(-t / t1) + b3 * t / t2 * np.exp(-t / t2)


def integrated(tenors, *parameters):
    return [quad(svensson_forward, 0, tenor, parameters)[0] / tenor for tenor in tenors]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("date,GOV.XX.1YR.YLD,GOV.XX.5YR.YLD / DAY,4.5,4.25", []),
        ("date,US.1Y,US.5Y / DAY,4.5,4.25", []),
        ("date,1 to 3 year,1Y,3-5 years,5Y,Over 10 years,7Y+ / DAY,9,4.5,9,4.25,9,9", ["columns_ignored"]),
        ("date,AVG.1YTO5Y,B.1YR,B.5YR / DAY,9,4.5,4.25", ["columns_ignored"]),
        ("Title,Yield - 1 yrs,Yield - 5 yrs / Series ID,ZY100D,ZY500D / DAY,4.5,4.25", ["tenors_from_titles"]),
        ("Title,1 year,5 years / date,GOV1D,GOV5D / DAY,4.5,4.25", ["tenors_from_titles"]),
        ("id,label / V11,1 year / V12,5 year /  / date,V11,V12 / DAY,4.5,4.25", ["tenors_from_titles"]),
        ("Title,2 years,5 years / date,1Y,5Y / DAY,4.5,4.25", ["labels_disagree"]),
        (",EURIBOR 6M,EURIBOR 6M / date,1Y,5Y / DAY,4.5,4.25", []),
        (",1 year,5 years / Time format code,P1D,P1D / last update,2024-02-05 12:00:00,2024-02-05 / DAY,4.5,4.25", []),
        ("1 year,5 years, / 45327,45327,last update / 4.5,4.25,DAY", ["rows_skipped"]),
        ("Title,1 year,5 years / Publication date,2024-02-05,2024-02-05 / DAY,4.5,4.25", []),
        ("Date, ZC100YR, ZC500YR, / DAY, 0.045, 0.0425,", ["unit_from_file"]),
        (",BB.D.R01XX.A,BB.D.R05XX.A / Decimals,2,2 / DAY,4.5,4.25", []),
        ("Series ID,GOV1D,GOV5D / Title,1 year,5 years / DAY,4.5,4.25", []),
        ("date,TIME_FORMAT,title,value / DAY,P1D,1 year,4.5 / DAY,P1D,5 years,4.25", []),
        ("date,key,title,value / DAY,ZY100D,1 year,4.5 / DAY,ZY500D,5 years,4.25", []),
        ("date,D0,value / DAY,1J,4.5 / DAY,5J,4.25" + " / DAY,AAA,9" * 5, ["rows_skipped"]),
        ('[{"d": "DAY", "B.1YR": {"v": "4.5"}, "B.5YR": {"v": "4.25"}}]', []),
        ("date,US1YT=RR,US5YT=RR / DAY,4.5,4.25", ["quote_from_file"]),
    ],
)
def test_tenors_come_from_the_label_that_can_be_trusted(text, said):
    reading = read(lines(text))
    assert (cells(reading.dataset), codes(reading.notices)) == (ONE, said)


def test_a_frequency_is_never_a_tenor():
    assert "no tenor in the name" in str(refusal(lines(",Some yield / Frequency,P1D / DAY,4.5")))
    assert list(cells(read(lines(",10 year yield / Time format code,P1M / DAY,4.5")).dataset)) == [
        (DAY, "default", "10Y")
    ]


@pytest.mark.parametrize(
    ("header", "options", "warns"),
    [
        ("ZY25D,ZY50D,ZY500D,ZY1000D", {}, True),
        ("0.1Y,0.2Y,0.3Y,0.5Y", {}, True),
        ("G2D,G3D,G5D,G10D", {}, True),
        ("3,12,60,120", {"tenor_unit": "years"}, True),
        ("1-3Y,3-5Y,5-7Y,7-10Y", {}, True),
        ("Z025YR,Z050YR,Z075YR,Z100YR", {}, True),
        ("ON,1W,4W,1.5M", {}, False),
        ("33D,94D,367D,3654D", {}, False),
        ("0.0833Y,0.25Y,17M,50Y", {}, False),
    ],
)
def test_tenors_that_no_curve_has_draw_a_warning(header, options, warns):
    assert ("tenor_suspect" in codes(read(lines(f"date,{header} / DAY,4,4,4,4"), **options).notices)) == warns


@pytest.mark.parametrize(
    "text",
    [
        PAIRS,
        "Date,1Y,Date.1,5Y / 2024-01-30,4.4,DAY,4.25 / DAY,4.5,,",
        ",1Y,,5Y / 30/01/2024,4.4,31/01/2024,4.25 / 31/01/2024,4.5",
        "1Y,,5Y, / 2024-01-30,4.4,DAY,4.25 / DAY,4.5,,",
        "Date,1Y,Date,5Y,Date,7Y / 45321,4.4,45322,4.25,#N/A N/A, / 45322,4.5,,,,",
    ],
)
def test_side_by_side_series_keep_their_own_dates(text):
    assert cells(read(lines(text)).dataset) == ONE | {("2024-01-30", "default", "1Y"): 4.4}


def test_side_by_side_series_are_named_and_their_faults_placed():
    assert list(read(lines(PAIRS), kind="series").dataset.series) == ["USGG1YR Index", "USGG5YR Index"]
    error = refusal(lines(PAIRS.replace("4.25", "4.2x")))
    assert (error.row, "'4.2x'" in str(error)) == (3, True)
    assert "Several columns hold dates" in str(refusal(lines("trade date,1Y,value date,5Y / DAY,4,2024-01-30,4")))


def test_random_side_by_side_series():
    for seed in range(40):
        values = dialects.table(draw := random.Random(seed))
        only = next(iter(values))[1]
        expected = {(str(day), "default", tenor): value for (day, name, tenor), value in values.items() if name == only}
        series = {}
        for (day, _, tenor), value in expected.items():
            series.setdefault(tenor, []).append(f"{day},{value}")
        gap = draw.choice([",", ",,"])
        rows = [gap.join(f"Date,{tenor}" for tenor in series)]
        for row in range(max(map(len, series.values()))):
            rows.append(gap.join(pairs[row] if row < len(pairs) else "," for pairs in series.values()))
        assert cells(read("\n".join(rows)).dataset) == expected, f"seed {seed}"


@pytest.mark.parametrize(
    ("text", "parameters"),
    [
        (PARAMETERS, ()),
        (
            ",YC.BETA0,YC.BETA1,YC.BETA2,YC.TAU1 / date,Level (30 years),Beta 1,Beta 2,Tau 1 / DAY,4,-1,2,1.2",
            (4, -1, 2, 0),
        ),
        ("date,b0,b1,b2,b3,t1,t2 / DAY,4,-1,2,-1.5,1.2,9", ()),
        ("date,Beta 1,Beta 2,Beta 3,Beta 4,Tau 1,Tau 2 / DAY,4,-1,2,-1.5,1.2,9", ()),
        ("date,beta0,beta1,beta2,tau / DAY,4,-1,2,1.2", (4, -1, 2, 0)),
        (PARAMETERS.replace("-1.5,1.2,9", "0,1.2,-999.99"), (4, -1, 2, 0)),
        (
            "KEY,TIME_PERIOD,OBS_VALUE / YC.A.BETA0,DAY,4 / YC.A.BETA1,DAY,-1 / YC.A.BETA2,DAY,2 / YC.A.TAU1,DAY,1.2",
            (4, -1, 2, 0),
        ),
    ],
)
def test_parameters_give_the_integral_of_their_forward_curve(text, parameters):
    reading = read(lines(text))
    curve = reading.dataset.curves["default"]
    np.testing.assert_allclose(curve.values[0], integrated(curve.tenors, *parameters), atol=1e-9)
    assert "converted_to_zero" in codes(reading.notices)


def test_the_bundesbanks_parameters_compound_annually():
    names = ",".join(f"BBSIS.D.I.ZST.{name}.EUR" for name in ("B0", "B1", "B2", "B3", "T1", "T2"))
    curve = read(lines(f",{names} / Decimals,5,5,5,5,5,5 / DAY,4,-1,2,-1.5,1.2,9")).dataset.curves["default"]
    np.testing.assert_allclose(curve.values[0], integrated(curve.tenors), atol=1e-9)
    assert curve.compounding == "annual"


def test_parameters_in_decimals_and_in_sets():
    decimals = read(lines("date,b0,b1,b2,b3,t1,t2 / DAY,.04,-.01,.02,-.015,1.2,9"), unit="decimal").dataset
    assert cells(decimals) == pytest.approx(cells(read(lines(PARAMETERS)).dataset))
    names = ",".join(f"YC.{issuers}.{name}" for issuers in ("AAA", "ALL") for name in ("B0", "B1", "B2", "T1"))
    curves = read(lines(f"date,{names} / DAY,3,0,0,1,4,0,0,1")).dataset.curves
    assert {name: set(curve.values[0]) for name, curve in curves.items()} == {"AAA": {3}, "ALL": {4}}


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (PARAMETERS.replace("1.2", "-1"), {}, "tau1 is -1 on 2024-01-31"),
        ("date,b0,b1,b2,b3,t1 / DAY,4,-1,2,-1.5,1.2", {}, "Export them all"),
        (PARAMETERS, {"quote": "par"}, "give zero rates"),
        ("date,1M fwd,3M fwd / DAY,4,4", {}, "set quote=forward"),
        ("date,1Y DF,5Y DF / DAY,0.96,0.8", {}, "set quote=discount"),
        ("date,1Y,5Y / DAY,96,80", {"quote": "discount"}, "discount factor of 96"),
    ],
)
def test_what_cannot_be_converted_is_refused(text, options, cause):
    assert cause in str(refusal(lines(text), **options))


TIMES = np.arange(0, 20.1, 0.25)


@pytest.mark.parametrize(
    ("title", "label", "options"),
    [
        ("Instantaneous forward curve", "{:g}Y", {}),
        ("Forward rates", "{:g} years", {}),
        ("Rates", "Forward rate - {:g} yrs", {}),
        ("Rates", "{:g}", {"quote": "forward", "tenor_unit": "years"}),
    ],
)
def test_forward_rates_are_integrated(title, label, options):
    forwards = svensson_forward(TIMES)
    rows = [title, ",".join(["date", *map(label.format, TIMES)]), ",".join([DAY, *map(str, forwards)])]
    reading = read("\n".join(rows), **options)
    curve = reading.dataset.curves["default"]
    np.testing.assert_allclose(curve.values[0, 1:], integrated(TIMES[1:]), atol=0.005)
    assert (curve.quote, codes(reading.notices)) == ("zero", ["converted_to_zero"])


def test_forwards_that_start_late_say_so_and_stay_as_they_are_if_asked():
    text = lines("Instantaneous forwards / date,1Y,2Y,3Y / DAY,4,5,6 / 2024-02-01,4,,6")
    reading = read(text)
    np.testing.assert_allclose(reading.dataset.curves["default"].values, [[4, 4.25, 14 / 3], [4, np.nan, 14 / 3]])
    assert "start as late as 1Y" in message(reading.notices, "converted_to_zero")
    for options in ({"quote": "zero"}, {"labels": "literal"}):
        reading = read(text, **options)
        assert (reading.dataset.curves["default"].values[0, 2], codes(reading.notices)) == (6, ["quote_suspect"])


@pytest.mark.parametrize(("header", "real"), [("10 YR,5 YR,7 YR", True), ("5 Yr,7 Yr,10 Yr", False)])
def test_the_treasurys_real_yields_are_told_by_their_capitals(header, real):
    reading = read(lines(f"Date,{header} / DAY,1.7,1.7,1.7"))
    assert (reading.dataset.curves["default"].quote, "real_curve" in codes(reading.notices)) == ("par", real)


def test_discount_factors_become_zero_rates():
    dataset = read(
        lines(f"date,tenor,discount factor / DAY,1Y,{np.exp(-0.045)} / DAY,5Y,{np.exp(-0.2125)}"), quote="discount"
    )
    assert cells(dataset.dataset) == pytest.approx(ONE)


def test_the_sheet_of_zero_rates_is_found_and_two_alike_are_asked_about():
    def sheet(title, rate):
        return [[title], ["date", "1Y"], [DAY, rate]]

    book = workbook({"A": sheet("Zero-coupon forward rates", 5), "B": sheet("Yields", 4), "Par": sheet("Yields", 3)})
    reading = read(book)
    assert (reading.layouts[0].sheet, codes(reading.notices)) == ("B", ["sheet_chosen"])
    assert "Several sheets" in str(refusal(workbook({"2023": sheet("Spot", 4), "2024": sheet("Yields", 4)})))


@pytest.mark.parametrize("header", ["SOFR", "EURUSD,USD/JPY", "USD,JPY,GBP,NOK"])
def test_fixings_and_exchange_rates_are_series_unless_curves_were_asked_for(header):
    text = lines(f"date,{header} / DAY" + ",1.5" * len(header.split(",")))
    reading = read(text)
    assert (list(reading.dataset.series), codes(reading.notices)) == (header.split(","), ["kind_from_file"])
    assert "kind=series" in str(refusal(text, kind="curves"))


@pytest.mark.parametrize(("family", "quote"), [("ZC", "zero"), ("PY", "par")])
def test_the_bank_of_englands_series_codes(family, quote):
    curve = read(f"DATE,IUDSN{family},IUDMN{family},IUDLN{family}\n31 Jan 2024,3.7,3.9,4.4\n").dataset.curves["default"]
    assert (curve.tenors.tolist(), curve.quote) == ([5, 10, 20], quote)


@pytest.mark.parametrize(
    "content",
    [
        "Market yields - government bonds\ndate,2Y,10Y\n2024-01-31,3.7,4\n",
        "TENOR;Instrument Type;TIME_PERIOD;OBS_VALUE\n"
        "3Y;Government bonds;2024-01-31;3.7\n5Y;Government bonds;2024-01-31;4\n",
        "date,BD.CDN.2YR.DQ.YLD,BD.CDN.10YR.DQ.YLD\n2024-01-31,3.7,4\n",
    ],
)
def test_yields_of_government_bonds_are_not_silently_zero_rates(content):
    assert "quote_suspect" in codes(read(content).notices)
    assert "quote_suspect" not in codes(read(content, quote="par").notices)
