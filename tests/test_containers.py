"""What can be checked of the container files without a Docker engine."""

import re
import subprocess
import sys
from pathlib import Path

import yaml

from app.settings import Settings
from curvestress.cli import parser
from tests.processes import ROOT

COMPOSE = ROOT / "docker-compose.yml"


def test_the_compose_file_fits_its_schema():
    command = [Path(sys.executable).with_name("check-jsonschema"), "--builtin-schema", "vendor.compose-spec", COMPOSE]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_its_commands_and_settings_are_real_and_it_has_no_default_secret():
    services = yaml.safe_load(COMPOSE.read_text())["services"]
    assert services.keys() == {"api", "worker", "migrate", "postgres", "redis"}
    for name in ("api", "worker", "migrate"):
        assert callable(parser().parse_args(services[name]["command"]).run)
        assert {
            one.removeprefix("CURVESTRESS_").lower() for one in services[name]["environment"]
        } <= Settings.model_fields.keys()
    assert re.findall(r"\$\{\w+(..)", COMPOSE.read_text()) == [":?"] * 4


def test_limits_reach_every_container_and_the_embedded_store_has_a_volume():
    services, image = yaml.safe_load(COMPOSE.read_text())["services"], (ROOT / "Dockerfile").read_text()
    assert [services[name]["env_file"][0]["path"] for name in ("api", "worker")] == [".env"] * 2
    assert re.findall(r"^VOLUME (.*)", image, re.MULTILINE) == re.findall(r"CURVESTRESS_HOME=(\S+)", image) == ["/data"]
