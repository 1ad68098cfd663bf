"""What is too large for a job is refused when it is sent, and what fits is not."""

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
