"""A request that a release answered, sent again today, has the tables, columns and warnings that it had."""

import json
import lzma
from dataclasses import replace

import pytest

from app.reports import exports
from tests.compatibility import surface
from tests.compatibility.listed import CURE, Listed
from tests.compatibility.release import RELEASES
from tests.compatibility.test_storage import recorded
from tests.service import Api, codes


def _cases():
    """Each shape of job once, from the first release that had it."""
    seen = set()
    for release in sorted(RELEASES.iterdir()):
        answers = recorded(release)["answers"]
        for path, tables in json.loads((release / "exports.json").read_text()).items():
            if (shape := json.dumps([answers[path]["kind"], tables])) not in seen:
                seen.add(shape)
                yield pytest.param(release, answers[path], tables, id=f"{release.name}-{answers[path]['kind']}")


@pytest.fixture(scope="module")
def opened(tmp_path_factory):
    """Gives the service on a release's database."""
    services = {}

    def open_release(release):
        if release not in services:
            home = tmp_path_factory.mktemp("release")
            (home / "curvestress.db").write_bytes(lzma.decompress((release / "curvestress.db.xz").read_bytes()))
            services[release] = Api(home)
            services[release].headers["Authorization"] = f"Bearer {recorded(release)['key']}"
        return services[release]

    yield open_release
    for api in services.values():
        api.database.close()


def _losses(api, job, tables):
    return surface.changes(tables, {name: surface.columns(api, job, name) for name in tables})


@pytest.mark.parametrize(("release", "old", "tables"), list(_cases()))
def test_tables_columns_and_warnings_remain(opened, release, old, tables):
    api, listed = opened(release), Listed.since(release.name)
    again = api.job(old["resource"], old["request"])
    assert _losses(api, again, tables) == []
    kinds = [old["kind"], *(shock["kind"] for shock in old["request"].get("shocks", ()) if "kind" in shock)]
    assert [code for code in codes(old) if code not in codes(again) and not listed.warning(kinds, code)] == [], CURE


def test_a_renamed_column_and_a_lost_table_are_found(opened, monkeypatch):
    release, old, tables = next(case.values for case in _cases() if case.id == "1.0.0-run")
    real = exports.exports

    def changed(job, context):
        found = real(job, context)
        del found["inputs"]
        return found | {"warnings": replace(found["warnings"], columns=("code", "text"))}

    monkeypatch.setattr(exports, "exports", changed)
    assert _losses(opened(release), old, tables)[:2] == ["warnings lost message", "inputs lost resource"]
