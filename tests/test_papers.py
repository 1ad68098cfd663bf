"""Every request in docs/papers.md runs, and gives what the page's tables say to read."""

import json
import re

import pytest

from tests.processes import ROOT

SECTIONS = re.split(r"^## ", (ROOT / "docs" / "papers.md").read_text(), flags=re.MULTILINE)[1:]


def requests(section):
    """By name: its route and body."""
    found = {}
    for route, label, text in re.findall(
        r"^// POST (\S+) ?(\S*)\n(.*?)(?=^// |^```)", section, re.MULTILINE | re.DOTALL
    ):
        body = json.loads(text)
        found[label or body["name"]] = route, body
    return found


@pytest.mark.parametrize("section", SECTIONS, ids=lambda section: section.split()[0].rstrip(","))
def test_a_papers_requests_run_and_answer_its_rows(api, section):
    answers = {
        name: api.stress(**body) if route == "/v1/stress" else api.job(route.removeprefix("/v1/"), body)
        for name, (route, body) in requests(section).items()
    }
    rows = [line.split(" | ") for line in section.splitlines() if line.startswith("| ")][1:]
    assert {name for _, cell, _ in rows for name in re.findall(r"`(.+?)`", cell)} == answers.keys() != set()
    for _, cell, read in rows:
        assert cell == "None" or cell.startswith("`")
        # What to read comes first in its cell; remarks follow a full stop.
        for field in re.findall(r"`(\w+)`", read.split(". ")[0]) if cell != "None" else ():
            assert any(f'"{field}"' in json.dumps(answers[name]) for name in re.findall(r"`(.+?)`", cell)), (
                cell,
                field,
            )
