import os
import sys

import pytest

from app import logs
from curvestress import cli
from tests.operations.rigs import FreezablePostgres
from tests.processes import configured


@pytest.fixture(scope="package")
def postgres():
    configured("CURVESTRESS_TEST_DATABASE_URL")
    with FreezablePostgres() as server:
        yield server


@pytest.fixture
def command(monkeypatch, tmp_path):
    """Runs a command in this process, and returns the message that it exits with, if any. A traceback is raised."""
    monkeypatch.setattr(logs, "configure", lambda level: None)

    def run(*arguments, **settings):
        with monkeypatch.context() as patch:
            for name in [name for name in os.environ if name.startswith("CURVESTRESS_")]:
                patch.delenv(name)
            for name, value in ({"home": tmp_path} | settings).items():
                patch.setenv(f"CURVESTRESS_{name.upper()}", str(value))
            patch.setattr(sys, "argv", ["curvestress", *map(str, arguments)])
            try:
                return cli.main()
            except SystemExit as end:
                return end.code

    return run
