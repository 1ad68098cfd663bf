"""Uploads share a memory budget."""

import gzip
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from app.api import budget
from app.api.datasets import routes
from tests.processes import until

DAYS = np.datetime64("1990-01-01") + np.arange(9_000)
LARGE = "date,1Y,2Y,5Y\n" + "".join(f"{day},4.01,4.02,4.03\n" for day in DAYS)  # it counts as 2.8 MB
SMALL = "date,1Y\n2024-01-02,4"


@pytest.fixture
def held(monkeypatch):
    """Uploads with a name wait inside their work, until the event is set."""
    inside, release, real = [], threading.Event(), routes.submission_of

    def waiting(request, uploads, options):
        if options.name:
            inside.append(options.name)
            release.wait(60)
        return real(request, uploads, options)

    monkeypatch.setattr(routes, "submission_of", waiting)
    yield inside, release
    release.set()


@pytest.mark.parametrize(
    ("body", "most", "at_once"),
    [
        ({"content": LARGE}, 7_000_000, 2),
        ({"content": LARGE}, 1_000, 1),  # larger than the whole budget
        ({"content": gzip.compress(LARGE.encode())}, 7_000_000, 1),
        ({"files": {"file": ("rates.gz", gzip.compress(LARGE.encode()))}}, 7_000_000, 1),
    ],
    ids=["text", "oversize", "packed", "packed in a form"],
)
def test_large_uploads_take_turns_and_small_ones_pass(new_api, held, body, most, at_once):
    api, (inside, release) = new_api(max_upload_memory_bytes=most), held
    with ThreadPoolExecutor(4) as pool:
        calls = [pool.submit(api.post, "/v1/datasets", params={"name": f"n{at}"}, **body) for at in range(4)]
        until(lambda: len(api.app.state.upload_budget._large._waiting) == 4 - at_once and len(inside) == at_once)
        api.upload(SMALL)
        release.set()
    assert [call.result().json()["dates"] for call in calls] == [DAYS.size] * 4


def test_a_wait_that_is_too_long_is_a_429_and_every_ending_gives_the_room_back(new_api, held, monkeypatch):
    api, (inside, release) = new_api(max_upload_memory_bytes=1_000), held
    monkeypatch.setattr(budget, "WAIT_SECONDS", 0.2)
    with ThreadPoolExecutor(1) as pool:
        faulty = pool.submit(api.post, "/v1/datasets?name=first", content=LARGE + "1990-01-01,9,9,9")
        until(lambda: inside)
        refused = api.post("/v1/datasets", content=LARGE)
        release.set()
    assert (refused.status_code, refused.headers["retry-after"], faulty.result().status_code) == (429, "10", 422)
    assert "CURVESTRESS_MAX_UPLOAD_MEMORY_BYTES" in refused.json()["detail"]
    api.upload(LARGE)


@pytest.mark.parametrize("folder", [None, "/nowhere/at/all"])
def test_a_body_arrives_whole_with_or_without_a_temporary_folder(api, monkeypatch, folder):
    monkeypatch.setattr(budget, "_IN_MEMORY_BYTES", 1_000)
    monkeypatch.setattr(tempfile, "tempdir", folder)
    assert api.upload(LARGE)["dates"] == DAYS.size
