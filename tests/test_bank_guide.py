"""The bank guide's commands run, and give the figures that it prints."""

import json
import os
import shutil
import subprocess

import pytest

from tests.processes import ROOT, Deployment, unavailable
from tests.test_docs import shell_blocks

GUIDE = ROOT / "docs" / "bank-guide.md"


def test_from_a_spreadsheet_to_both_outlier_tests(tmp_path):
    shutil.which("curl") or unavailable("curl is not on PATH")
    with Deployment(tmp_path) as deployment:
        deployment.serve(ready=True)
        script, env = "\n".join(shell_blocks(GUIDE)), os.environ | {"API": deployment.url, "no_proxy": "*"}
        done = subprocess.run(["bash", "-ec", script], cwd=tmp_path, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-1000:] + done.stderr
    run, projection = (json.loads((tmp_path / name).read_text()) for name in ("tests.json", "income.json"))
    value = run["result"]["shocks"][0]["assessment"]
    for name, found in (("Value", value), ("Income", value["income"])):
        test = found["outlier_test"]
        cells = [name, f"`{found['worst_scenario']}`", f"{found['worst_loss']:,.0f}", f"{test['loss_pct']:.1f}%"]
        cells += [f"{test['threshold_pct']:g}%", "yes" if test["outlier"] else "no"]
        assert f"| {' | '.join(cells)} |" in GUIDE.read_text()
    changes = [one["income_change"] for one in projection["result"]["paths"]]
    assert changes[:2] == pytest.approx([one["net"] for one in value["income"]["changes"]])
    assert run["warnings"] == projection["warnings"] == []
    assert "Income loss of Tier 1" in (tmp_path / "tests.html").read_text()
    assert (tmp_path / "income.html").read_text().count("<svg") >= 5
