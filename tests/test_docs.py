"""The docs' commands run, their links lead somewhere, and their settings are the service's."""

import json
import os
import re
import shutil
import subprocess
import sys

import pytest

from app.settings import Settings
from tests import realdata
from tests.processes import ROOT, Deployment, unavailable

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def shell_blocks(page):
    return re.findall(r"^```sh\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def test_the_guide_and_the_readmes_request_run(tmp_path):
    shutil.copy(realdata.path("raw/us_treasury_2025.csv"), tmp_path / "treasury.csv")
    (tmp_path / "holdings.csv").write_text("id,notional,coupon,maturity\na,1000000,4.25,2034-11-15\n")
    shutil.which("curl") or unavailable("curl is not on PATH")
    with Deployment(tmp_path) as deployment:
        deployment.serve(ready=True)

        def run(script):
            env = os.environ | {"API": deployment.url, "no_proxy": "*", "PYTHONPATH": str(ROOT)}
            script = f'curvestress() {{ "{sys.executable}" -m curvestress "$@"; }}\n{script}'
            done = subprocess.run(["bash", "-ec", script], cwd=tmp_path, env=env, capture_output=True, text=True)
            assert done.returncode == 0, done.stdout[-1000:] + done.stderr
            return done.stdout

        run("\n".join(shell_blocks(ROOT / "docs" / "guide.md")))
        nightly = deployment.ended(deployment.client.get("/v1/runs/ten-day").json())
        request = next(block for block in shell_blocks(PAGES[0]) if block.startswith("curl"))
        worst = json.loads(run(request.replace("http://127.0.0.1:8000", deployment.url)))["summary"]["worst"]
    assert (nightly["version"], nightly["result"]["summary"]["scenarios"]) == (2, 174)
    assert all("<svg" in (tmp_path / name).read_text() for name in ("out.html", "report.html"))
    assert f"{-worst['pnl']:,.0f}" in PAGES[0].read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([\w./-]*)(?:#([\w-]+))?\)", page.read_text()):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in headings], anchor
    assert page == PAGES[0] or f"({page.relative_to(ROOT)})" in PAGES[0].read_text()


def test_every_setting_is_documented_with_its_default():
    text = (ROOT / "docs" / "operations.md").read_text()
    for name, field in Settings.model_fields.items():
        numeric = isinstance(field.default, int | float) and not isinstance(field.default, bool)
        assert (f"| `{name.upper()}` | {field.default:,} |" if numeric else name.upper()) in text
