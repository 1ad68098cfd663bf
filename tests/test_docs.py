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
INDEX = ROOT / "docs" / "README.md"


def shell_blocks(page):
    return re.findall(r"^```sh\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.fixture(scope="module")
def deployment(tmp_path_factory):
    shutil.which("curl") or unavailable("curl is not on PATH")
    with Deployment(tmp_path_factory.mktemp("home")) as served:
        served.serve(ready=True)
        yield served


@pytest.fixture
def run(deployment, tmp_path):
    """Runs a script in `tmp_path`, and gives its output."""

    def run(script):
        env = os.environ | {"API": deployment.url, "no_proxy": "*", "PYTHONPATH": str(ROOT)}
        script = f'curvestress() {{ "{sys.executable}" -m curvestress "$@"; }}\n{script}'
        done = subprocess.run(["bash", "-ec", script], cwd=tmp_path, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout[-1000:] + done.stderr
        return done.stdout

    return run


def follow(guide, run):
    return run("\n".join(shell_blocks(ROOT / "docs" / guide)))


def test_the_readmes_request_gives_its_figure(deployment, run):
    request = next(block for block in shell_blocks(PAGES[0]) if block.startswith("curl"))
    worst = json.loads(run(request.replace("http://127.0.0.1:8000", deployment.url)))["summary"]["worst"]
    assert f"{-worst['pnl']:,.0f}" in PAGES[0].read_text()


def test_the_guide_to_stressing_a_book(deployment, run, tmp_path):
    shutil.copy(realdata.path("raw/us_treasury_2025.csv"), tmp_path / "treasury.csv")
    (tmp_path / "holdings.csv").write_text("id,notional,coupon,maturity\na,1000000,4.25,2034-11-15\n")
    follow("guide.md", run)
    nightly = deployment.ended(deployment.client.get("/v1/runs/ten-day").json())
    assert (nightly["version"], nightly["result"]["summary"]["scenarios"]) == (2, 174)
    assert all("<svg" in (tmp_path / name).read_text() for name in ("out.html", "report.html"))


def test_the_guide_to_var(run, tmp_path):
    shutil.copy(realdata.path("raw/us_treasury_par_1990-2021.csv"), tmp_path / "treasury.csv")
    shutil.copy(realdata.path("holdings/ishares_us_IEF.csv"), tmp_path / "holdings.csv")
    assert "VaR 99.0%" in follow("var.md", run)
    today, stressed, check = (
        json.loads((tmp_path / f"{name}.json").read_text())["result"] for name in ("var", "stressed", "check")
    )
    for result in (today, stressed):  # yields of seven to ten years moved by about 5 bp a day in both years
        assert 2 * 4 < result["summary"]["risk"][-1]["var"] / result["base"]["dv01"] < 4 * 5
    assert {one["model"] for one in check["ranking"]} == {"filtered", "historical"}
    assert all("<svg" in (tmp_path / name).read_text() for name in ("var.html", "check.html"))


def test_the_guide_to_both_outlier_tests(run, tmp_path):
    follow("bank-guide.md", run)
    tests, projection = (json.loads((tmp_path / name).read_text()) for name in ("tests.json", "income.json"))
    value = tests["result"]["shocks"][0]["assessment"]
    for name, found in (("Value", value), ("Income", value["income"])):
        test = found["outlier_test"]
        cells = [name, f"`{found['worst_scenario']}`", f"{found['worst_loss']:,.0f}", f"{test['loss_pct']:.1f}%"]
        cells += [f"{test['threshold_pct']:g}%", "yes" if test["outlier"] else "no"]
        assert f"| {' | '.join(cells)} |" in (ROOT / "docs" / "bank-guide.md").read_text()
    changes = [one["income_change"] for one in projection["result"]["paths"]]
    assert changes[:2] == pytest.approx([one["net"] for one in value["income"]["changes"]])
    assert tests["warnings"] == projection["warnings"] == []
    assert "Income loss of Tier 1" in (tmp_path / "tests.html").read_text()
    assert (tmp_path / "income.html").read_text().count("<svg") >= 5


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([\w./-]*)(?:#([\w-]+))?\)", page.read_text()):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in headings], anchor
    assert page in (PAGES[0], INDEX) or f"({page.relative_to(INDEX.parent)})" in INDEX.read_text()


def test_every_setting_is_documented_with_its_default():
    text = (ROOT / "docs" / "operations.md").read_text()
    for name, field in Settings.model_fields.items():
        numeric = isinstance(field.default, int | float) and not isinstance(field.default, bool)
        assert (f"| `{name.upper()}` | {field.default:,} |" if numeric else name.upper()) in text
