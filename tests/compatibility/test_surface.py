"""Defaults, flags, metrics, codes and headers stay as each release had them; and the check of that can fail."""

import json

import pytest

from app import errors
from app.api import metrics, stored
from app.api.datasets import routes
from app.settings import Settings
from curvestress import cli
from tests.compatibility import codes, surface
from tests.compatibility.listed import CURE, Listed
from tests.compatibility.release import RELEASES


@pytest.fixture(scope="module")
def today():
    return surface.surface()


@pytest.mark.parametrize("release", sorted(RELEASES.iterdir()), ids=lambda folder: folder.name)
def test_nothing_public_is_lost_or_changed(today, release):
    old = json.loads((release / "surface.json").read_text())
    assert surface.changes(old, today, Listed.since(release.name)) == [], CURE


def _setting(name, value):
    return lambda patch: patch.setattr(Settings.model_fields[name], "default", value)


def _command(words, change):
    def apply(patch):
        inner = top = cli.parser()
        for word in words.split():
            inner = inner._subparsers._group_actions[0].choices[word]
        change(inner)
        patch.setattr(cli, "parser", lambda: top)

    return apply


def _flag(words, flag, **attributes):
    return _command(words, lambda parser: vars(parser._option_string_actions[flag]).update(attributes))


def _source(old, new):
    def apply(patch):
        texts = [text.replace(old, new) for text in codes.sources()]
        patch.setattr(codes, "sources", lambda: texts)

    return apply


@pytest.mark.parametrize(
    ("change", "found"),
    [
        (_setting("lease_seconds", 21), "CURVESTRESS_LEASE_SECONDS > default was 20 and is 21"),
        (_setting("allow_open", True), "CURVESTRESS_ALLOW_OPEN > default was False"),
        (_flag("serve", "--port", default=8080), "serve --port > default was 8000"),
        (_flag("keys create", "--scope", choices=("readonly", "write")), "--scope > choices lost read"),
        (_flag("prune", "--dry-run", nargs=None), "--dry-run > values was 0"),
        (_flag("prune", "--workspace", required=True), "--workspace > needed was False"),
        (_command("migrate", lambda parser: parser.add_argument("--to", required=True)), "migrate --to is now needed"),
        (_source('"scenario_renamed"', '"renamed"'), "warnings lost scenario_renamed"),
        (_source('"zero_suspect"', '"odd_zero"'), "warnings lost zero_suspect"),
        (lambda patch: patch.setitem(errors.STATUS, "too_large", 400), "errors > too_large was 413"),
        (_command("migrate", lambda parser: parser.add_argument("--to")), None),
        (_flag("keys create", "--scope", choices=("read", "write", "admin")), None),
    ],
)
def test_a_changed_declaration_is_found(monkeypatch, change, found):
    before = surface.declared()
    change(monkeypatch)
    changes = surface.changes(before, surface.declared())
    assert [found in one for one in changes] == ([True] if found else [])


def test_a_renamed_metric_and_header_are_found(today, monkeypatch):
    gauge = metrics.GaugeMetricFamily
    monkeypatch.setattr(metrics, "GaugeMetricFamily", lambda name, *rest: gauge(name.replace("depth", "length"), *rest))
    monkeypatch.setattr(routes, "created_headers", lambda record, replayed: {"Link": stored.location(record)})
    assert surface.changes(today, today | surface.over_http()) == [
        "answers > dataset > headers lost location",
        "answers > append > headers lost location",
        "metrics lost curvestress_queue_depth",
    ]


def test_only_what_a_row_names_in_full_is_excused():
    listed = Listed(("| `MAX_BODY_BYTES` | 67,108,864 | 268,435,456 |", '| `copula` | Now skewed | `"df": 4.5` |'))
    assert listed.default("CURVESTRESS_MAX_BODY_BYTES", 2**26, 2**28)
    assert not listed.default("CURVESTRESS_MAX_BODY_BYTES", 2**26, 2**29)
    assert not listed.default("CURVESTRESS_MAX_BODY_BYTES", 67, 456)
    assert not listed.default("CURVESTRESS_MAX_STRESS_BODY_BYTES", 2**26, 2**28)
    assert listed.field(["copula"], "df", 4.5)
    assert not any(listed.field(*other) for other in [(["dns"], "df", 4.5), (["copula"], "df", 4), ([None], "d", 4.5)])
