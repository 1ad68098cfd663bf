"""What can be checked of the container files without a Docker engine."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import yaml

from app.settings import Settings
from curvestress.cli import parser
from models.kernels import Kernel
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


def test_the_image_compiles_every_kernel(monkeypatch):
    (module,) = re.findall(r"^RUN python -m (\S+)", (ROOT / "Dockerfile").read_text(), re.MULTILINE)
    compiled = []
    monkeypatch.setattr(Kernel, "compile", lambda kernel: compiled.append(kernel))
    runpy.run_path(str(ROOT / f"{module.replace('.', '/')}.py"), run_name="__main__")
    sources = [file.read_text() for package in ("app", "models", "workers") for file in (ROOT / package).rglob("*.py")]
    assert len(compiled) == sum(source.count("\n@kernel(") for source in sources) > 0
