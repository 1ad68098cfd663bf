"""Backtests and bootstraps that are split over workers give what they give in one piece."""

import pytest

from app.engine.execution import kinds_of


@pytest.mark.parametrize(("resource", "kind"), [("analyses", "backtest"), ("fits", "tail_spillover")])
def test_a_split_job_has_the_same_numbers_and_warnings(new_api, resource, kind):
    request = kinds_of(resource)[kind].example | ({"forecasts": 120, "simulations": 0} if kind == "backtest" else {})
    ended = []
    for seconds in (1e6, 1e-6):
        api = new_api(split_seconds=seconds)
        job = api.job(resource, request)
        tables = [api.table(job, table["name"]) for table in job["tables"]]
        ended.append((job["parts"] is not None, job["result"], job["warnings"], tables))
    assert [split for split, *_ in ended] == [False, True]
    assert ended[0][1:] == ended[1][1:]
