"""What is too large for a job is refused when it is sent, and what fits is not."""

import gzip

import pytest

from tests.markets import bond, book, market, parallel


@pytest.mark.parametrize("copies", [1, 150])
def test_cash_flows_are_counted_before_a_job_is_accepted(new_api, copies):
    portfolio = book(*[bond("10Y", frequency=2), bond("30Y", frequency=12)] * copies)
    flows, run = 380 * copies, {"market": market(), "shocks": [parallel()], "portfolio": portfolio}
    assert new_api(max_cash_flows=flows).job("runs", run)["status"] == "succeeded"
    api = new_api(max_cash_flows=flows - 1)
    assert "CURVESTRESS_MAX_CASH_FLOWS" in api.refusal("/v1/runs", run, 413)
    analysis = {"kind": "sensitivities", "market": market(), "portfolio": portfolio}
    assert "CURVESTRESS_MAX_CASH_FLOWS" in api.refusal("/v1/analyses", analysis, 413)


HISTORY = {"dataset": "example-curves", "horizon": 1, "curves": ["USD"]}
COPULA = {"kind": "copula", **HISTORY, "paths": 100}
WINDOWS = {"kind": "historical", **HISTORY, "window": 100}
MARKET = {"dataset": "example-curves"}


@pytest.mark.parametrize(
    ("shock", "each"),
    [
        (WINDOWS, 100),
        (COPULA | {"window": 250}, 100),
        ({"kind": "filtered", **HISTORY, "window": 300}, 600),  # each is mirrored
        ({"kind": "combined", "shocks": [parallel(), {"kind": "key_rate", "shift_bp": 1, "tenor": 2}, WINDOWS]}, 100),
        ({"kind": "key_rate", "shift_bp": 1, "keys": [1, 2, 5]}, 3),
    ],
    ids=lambda value: value["kind"] if isinstance(value, dict) else None,
)
def test_scenarios_are_summed_over_shocks_before_a_job_is_accepted(new_api, shock, each):
    request = {"market": MARKET, "shocks": [shock] * 3}
    made = new_api(max_scenarios=3 * each).job("scenario-sets", request)
    assert made["result"]["summary"]["scenarios"] == 3 * each
    api = new_api(max_scenarios=3 * each - 1)
    for path, more in (("/v1/scenario-sets", {}), ("/v1/runs", {"portfolio": book(bond(curve="USD"))})):
        assert f"{3 * each:,} scenarios, and the limit" in api.refusal(path, request | more, 413)


def test_only_what_is_priced_counts_as_valuations(new_api):
    api, run = new_api(max_valuations=200), {"market": MARKET, "portfolio": book(*[bond(curve="USD")] * 2)}
    assert api.job("runs", run | {"shocks": [COPULA]})["result"]["summary"]["scenarios"] == 100
    assert "202 positions × scenarios" in api.refusal("/v1/runs", run | {"shocks": [COPULA | {"paths": 101}]}, 413)
    grouped = {"kind": "representative", **HISTORY, "window": 300}  # its assessment prices every window
    assert "600 positions × scenarios" in api.refusal("/v1/runs", run | {"shocks": [grouped] * 2}, 413)


TABLE = "date,1Y,2Y,3Y\n" + "".join(f"{year}-01-02,4,4,4\n" for year in range(1970, 2020))


@pytest.mark.parametrize(
    ("setting", "body"),
    [
        ("max_dataset_cells", TABLE),
        ("max_dataset_cells", TABLE + "2020-01-02,4,4,4\n" * 3_000),
        ("max_unpacked_bytes", gzip.compress(TABLE.encode())),
    ],
    ids=["values", "fields", "unpacked"],
)
def test_a_file_past_a_limit_is_told_the_setting(new_api, setting, body):
    api = new_api(**{setting: 100})
    assert f"CURVESTRESS_{setting.upper()}" in api.checked(api.post("/v1/datasets", content=body), 413)["detail"]
