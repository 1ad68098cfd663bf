"""Every example in the OpenAPI document runs as it stands."""

import pytest

from app.api import examples
from app.store.records import JOB_RESOURCES


@pytest.mark.parametrize("name", examples.stress())
def test_stress_example(api, name):
    answer = api.stress(**examples.stress()[name])
    assert answer["summary"]["scenarios"] == len(answer["scenarios"]) > 0
    assert any(scenario["pnl"] for scenario in answer["scenarios"])


@pytest.mark.parametrize(("resource", "name"), [(one, name) for one in JOB_RESOURCES for name in examples.jobs(one)])
def test_job_example(api, resource, name):
    job = api.job(resource, examples.jobs(resource)[name])
    if resource in ("scenario-sets", "runs"):
        assert len(api.scenarios(job)) == job["result"]["summary"]["scenarios"]
    else:
        for table in job["tables"]:
            assert len(api.table(job, table["name"])) == table["rows"]


def test_no_two_schemas_share_a_class_name(api):
    assert [name for name in api.app.openapi()["components"]["schemas"] if "__" in name] == []


def test_the_other_routes_examples_run_in_the_order_of_the_page(new_api):
    api, calls, routes = new_api(), [], {}
    for path, methods in api.app.openapi()["paths"].items():
        for method, operation in methods.items():
            in_path = [one for one in operation.get("parameters", ()) if one["in"] == "path"]
            filled = path.format(**{one["name"]: next(iter(one["examples"].values()))["value"] for one in in_path})
            routes[filled] = path
            bodies = operation.get("requestBody", {}).get("content", {})
            if bodies:
                calls.append(
                    (0, method, filled, {"json": next(iter(bodies["application/json"]["examples"].values()))["value"]})
                )
            if "text/csv" in bodies:
                calls.append((0, method, filled, {"content": bodies["text/csv"]["example"]}))
            if not bodies and path != "/readyz" and not path.endswith("/cancel"):
                calls.append((1 if method == "get" else 2, method, filled, {}))
    deletions = [call for call in calls if call[0] == 2][::-1]  # what refers to a thing goes before it
    for _, method, path, body in [
        *sorted((call for call in calls if call[0] < 2), key=lambda call: call[0]),
        *deletions,
    ]:
        response = api.request(method, path, **body)
        assert response.is_success, (method, path, response.text)
        if response.headers.get("content-type") == "application/json":
            api.checked(response, response.status_code, routes[path])
        api.work()
