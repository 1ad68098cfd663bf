from tests import realdata
from tests.models.crosscurve.truth import TENORS, simulated
from tests.service import codes


def named(answer):
    return " ".join(one["message"] for one in answer["warnings"] if one["code"] == "spike")


def test_a_fit_names_the_spikes_among_its_curves_dates_and_tenors(api):
    histories, credit = simulated(150)
    histories["B"].rates[100, 3] += 0.01
    dates, series = credit.history.dates, credit.history.rates[:, 0].copy()
    series[50] *= 20
    uploaded = api.upload_arrays(dates, curves={name: (TENORS, 100 * one.rates) for name, one in histories.items()})
    assert "spike" in codes(uploaded)
    spike, dataset = f"B 5Y on {dates[100]}", {"dataset": uploaded["id"]}

    def fit(kind, **more):
        return api.job("fits", {"kind": kind} | dataset | more)

    assert spike in named(fit("factors")) and spike in named(fit("factors", end=str(dates[100])))
    assert spike in named(fit("factors", start=str(dates[100])))
    for elsewhere in (
        {"curves": ["A"]},
        {"end": str(dates[99])},
        {"start": str(dates[101])},
        {"tenors": [1, 2, 3, 10]},
    ):
        assert not named(fit("dns_two_step", **elsewhere))
    dns = fit("dns", curves=["B"])
    assert spike in named(api.stress(dataset, [{"kind": "simulated", "fit": dns["id"], "horizon": 1, "paths": 1}]))
    assert spike in named(api.job("analyses", {"kind": "dns_forecast", "fit": dns["id"], "horizon": 1}))

    covariates = [{"dataset": api.upload_arrays(dates, series={"cds": series}, kind="series")["id"]}]
    joint = fit("cross_curve", horizon=1, covariates=covariates)
    shock = {"kind": "spillover", "fit": joint["id"], "given": [{"curve": "A", "tenor": 10, "shift_bp": 5}]}
    for answer in (joint, api.stress(dataset, [shock])):
        assert spike in named(answer) and f"cds on {dates[50]}" in named(answer)


def test_a_surface_fit_names_a_bad_tick(api):
    table = realdata.frame("tidy/swaption_vol_weekly.csv")
    table.iloc[len(table) // 2, -1] += 300
    uploaded = api.upload(table.to_csv(), kind="surfaces", unit="bp")
    fit = api.job("fits", {"kind": "surface", "dataset": uploaded["id"], "decay": [0.5, 0.5]})
    assert named(uploaded) and named(uploaded) in named(fit)
