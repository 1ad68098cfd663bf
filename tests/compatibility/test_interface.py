"""A program written against a release keeps working."""

import copy
import json

import pytest

from app import VERSION
from tests.compatibility import surface
from tests.compatibility.breaking import breaking_changes
from tests.compatibility.listed import CURE, Listed
from tests.compatibility.release import RELEASES, contract, interface

each_release = pytest.mark.parametrize("release", sorted(RELEASES.iterdir()), ids=lambda folder: folder.name)


@each_release
def test_the_api_has_no_breaking_change(api, release):
    old = json.loads((release / "openapi.json").read_text())
    assert breaking_changes(old, api.app.openapi(), Listed.since(release.name).field) == [], CURE


@each_release
def test_commands_flags_and_settings_remain(release):
    assert set((release / "interface.txt").read_text().splitlines()) <= set(interface())


def test_this_version_is_recorded_as_it_is(api):
    """So that whatever is added is guarded from its first release on."""
    cure = "Raise app.VERSION and run `python -m tests.compatibility.release`."
    assert (
        breaking_changes(contract(api.app.openapi()), json.loads((RELEASES / VERSION / "openapi.json").read_text()))
        == []
    ), cure
    assert (RELEASES / VERSION / "interface.txt").read_text().splitlines() == interface(), cure
    assert surface.changes(surface.surface(), json.loads((RELEASES / VERSION / "surface.json").read_text())) == [], cure


def _schema(document, name):
    return document["components"]["schemas"][name]


def _shocks(document):
    return _schema(document, "StressRequest")["properties"]["shocks"]["items"]["oneOf"]


@pytest.mark.parametrize(
    ("change", "found"),
    [
        (lambda new: new["paths"].pop("/v1/jobs"), "GET /v1/jobs is gone"),
        (lambda new: new["paths"]["/v1/jobs"]["get"].update(operationId="other"), "changed its operationId"),
        (lambda new: new["paths"]["/v1/jobs"]["get"]["parameters"].pop(0), "query:limit is gone"),
        (lambda new: new["paths"]["/v1/runs"]["post"]["responses"].pop("201"), "201 is gone"),
        (lambda new: _shocks(new).remove({"$ref": "#/components/schemas/TwistShock"}), "shocks[] no longer has twist"),
        (lambda new: _schema(new, "Bond")["properties"].pop("stub"), "positions[].stub is gone"),
        (lambda new: _schema(new, "Bond")["required"].append("start"), "start is now required"),
        (lambda new: _schema(new, "Bond")["properties"]["frequency"].update(default=1), "another default"),
        (lambda new: _schema(new, "Bond")["properties"]["day_count"]["enum"].pop(), "accepts fewer values"),
        (lambda new: _schema(new, "Bond")["properties"]["coupon_pct"].update(maximum=5), "tighter maximum"),
        (lambda new: _schema(new, "Bond")["properties"]["maturity"]["anyOf"].pop(), "maturity no longer has number"),
        (lambda new: _schema(new, "Job")["properties"]["status"]["enum"].pop(), "status has lost a value"),
        (lambda new: _schema(new, "Summary")["properties"].pop("worst"), "summary.worst is gone"),
        (lambda new: _schema(new, "Summary")["required"].clear(), "scenarios is now optional"),
        (lambda new: _schema(new, "Summary")["properties"].update(scenarios={"type": "number"}), "may now be number"),
        (lambda new: _schema(new, "Bond")["properties"].update(isin={"type": "string"}), None),
        (lambda new: _schema(new, "Bond")["properties"]["coupon_pct"].pop("maximum"), None),
        (lambda new: _schema(new, "Summary")["properties"].update(median={"type": "number"}), None),
    ],
)
def test_the_check_tells_breaks_from_additions(api, change, found):
    old = contract(api.app.openapi())
    new = copy.deepcopy(old)
    change(new)
    changes = breaking_changes(old, new)
    assert any(found in one for one in changes) if found else changes == []
