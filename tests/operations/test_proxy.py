"""Under a path prefix, every link that the service gives leads somewhere."""

import re
from urllib.parse import urljoin

import pytest

from tests.workers.jobs import quick


@pytest.mark.parametrize(
    ("settings", "headers", "sent", "shown"),
    [
        ({}, {}, "", ""),
        ({"root_path": "/risk/cs/"}, {}, "", "/risk/cs"),
        ({"root_path": "/risk/cs"}, {"X-Forwarded-Prefix": "/other"}, "/risk/cs", "/risk/cs"),
        ({"root_path": "/v1"}, {}, "", "/v1"),
        ({"root_path": "/v1"}, {}, "/v1", "/v1"),
        ({}, {"X-Forwarded-Prefix": "/risk"}, "", "/risk"),
        ({"root_path": "/"}, {"X-Forwarded-Prefix": "/risk"}, "", ""),
        ({}, {"X-Forwarded-Prefix": "//elsewhere.invalid"}, "", ""),
    ],
)
def test_locations_carry_the_prefix(new_api, settings, headers, sent, shown):
    api = new_api(**settings)
    api.headers.update(headers)
    response = api.post(f"{sent}/v1/runs", json=quick(1))
    id = response.json()["id"]
    assert response.headers["location"] == response.json()["location"] == f"{shown}/v1/runs/{id}"
    assert api.get(f"{sent}/v1/jobs").json()["items"][0]["location"] == f"{shown}/v1/runs/{id}"
    assert api.get(f"{sent}/docs/static/swagger-ui.css").status_code == 200


def test_the_documents_name_the_prefix_and_swagger_needs_none(api):
    told = {"X-Forwarded-Prefix": "/risk"}
    assert api.get("/openapi.json", headers=told).json()["servers"] == [{"url": "/risk"}]
    assert "servers" not in api.get("/openapi.json").json()
    links = re.findall(r"""(?:href=|src=|url: )["']([^"']+)""", api.get("/docs").text)
    assert len(links) == 4
    for link in links:
        assert api.get(urljoin("/risk/docs", link).removeprefix("/risk")).status_code == 200
        assert urljoin("/risk/docs", link).startswith("/risk/docs/")
