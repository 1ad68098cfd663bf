"""Runs, backtests and bootstraps that are split over workers give what they give in one piece."""

import pytest

from app.engine.execution import kinds_of
from app.store import jobs
from workers import attempt as attempts

DRAWN = {"kind": "copula", "dataset": "example-curves", "curves": ["USD"], "horizon": 1, "paths": 200, "seed": 3}
YEARLY = {"transmission": "published", "window": "year", "start": "2022-01-01", "end": "2023-12-31"}
CALLABLE = {"kind": "callable_bond", "curve": "USD", "notional": 1e6, "coupon_pct": 5, "maturity": "2034-03-15"}
YEARLY |= {"covariate_terms": None, "covariates": None}
CALLABLE |= {"calls": [{"start": "2027-03-15", "price": 100}], "volatility_bp": 100}
CALLABLES = {"positions": [CALLABLE | {"maturity": f"{2034 + at % 20}-03-{1 + at % 28:02}"} for at in range(30)]}


def outcome(api, job):
    if job["resource"] == "runs":
        return job["result"], job["warnings"], [scenario["pnl"] for scenario in api.scenarios(job)]
    return job["result"], job["warnings"], [api.table(job, table["name"]) for table in job["tables"]]


@pytest.mark.parametrize(
    ("resource", "kind", "changes", "divisions"),
    [
        (
            "runs",
            "run",
            {"shocks": [DRAWN | {"name": name} for name in "abc"], "portfolio": CALLABLES},
            1,
        ),
        ("analyses", "backtest", {"forecasts": 120, "simulations": 19}, 2),
        ("analyses", "scenario_backtest", {"portfolio": None, "start": "2024-01-15", "simulations": 19}, 2),
        ("analyses", "shock_comparison", {"samples": 7, "permutations": 19, "compare": [{"curve": "EUR"}]}, 2),
        ("fits", "tail_spillover", {}, 1),
        ("fits", "cross_curve", YEARLY, 1),
    ],
)
def test_a_split_job_has_the_same_numbers_and_warnings(new_api, resource, kind, changes, divisions):
    api = new_api(split_seconds=1e6)
    request = kinds_of(resource)[kind].example | changes
    request = {name: value for name, value in request.items() if value is not None and name != "name"}
    whole = api.job(resource, request)
    location, done = api.post(f"/v1/{resource}", json=request).headers["location"], []
    eager = api.settings.model_copy(update={"split_seconds": 1e-6})
    while lease := jobs.claim(api.database, 60):
        done.append(attempts.attempt(api.database, eager, lease))
    assert (whole["parts"], done.count("job split")) == (None, divisions)
    assert outcome(api, api.get(location).json()) == outcome(api, whole)
