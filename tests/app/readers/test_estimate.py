"""A text file with too many cells is refused from a sample, and one within the limit never is."""

import gzip

import numpy as np
import pytest

from app.readers import estimate
from app.readers.datasets import read_dataset
from app.readers.options import ReadOptions, Upload
from app.store.dataset_format import size
from models.errors import LimitError

DAYS = (np.datetime64("1990-01-01") + np.arange(2_100)).astype(str)
TENORS = ",".join(f"{year}Y" for year in range(1, 31))
FULL, GAPS, EMPTY = ",4.1" * 30, ",4.1" * 3 + "," * 27, "," * 30
FILES = {
    "wide": [f"date,{TENORS}", *(day + FULL for day in DAYS)],
    "gaps": [f"date,{TENORS}", DAYS[0] + FULL, *(day + GAPS for day in DAYS[1:])],
    "stacked": [f"date,curve,{TENORS}", *(f"{day},{name}{FULL}" for day in DAYS[:700] for name in ("A", "B", "C"))],
    "repeated": [f"date,{TENORS}", *(day + FULL for day in [*DAYS[:1_000], *DAYS[:1_000]])],
    "weekends": [f"date,{TENORS}", *(day + (FULL if at % 7 < 5 else EMPTY) for at, day in enumerate(DAYS))],
    "front-loaded": [f"date,{TENORS}", *(day + (FULL if at < 300 else EMPTY) for at, day in enumerate(DAYS))],
}


@pytest.fixture(autouse=True)
def small_sample(monkeypatch):
    monkeypatch.setattr(estimate, "SAMPLE_BYTES", 12_000)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("name", FILES)
def test_the_sample_tells_too_many_from_just_enough(name, pack):
    upload, options = Upload(name, pack("\n".join(FILES[name]).encode())), ReadOptions()
    cells = size(read_dataset([upload], options, max_bytes=10**8, max_cells=10**8).dataset)
    estimate.refuse_early(upload, options, max_bytes=10**8, max_cells=cells)
    if name != "front-loaded":
        with pytest.raises(LimitError, match=r"about .* cells .*CURVESTRESS_MAX_DATASET_CELLS"):
            estimate.refuse_early(
                upload, options, max_bytes=10**8, max_cells=int(cells / {"weekends": 2, "stacked": 1.2}.get(name, 1.1))
            )


def test_over_http_a_file_and_arrays_both_name_the_setting(new_api):
    api = new_api(max_dataset_cells=40_000)
    assert (
        "about 63,000 cells" in api.checked(api.post("/v1/datasets", content="\n".join(FILES["wide"])), 413)["detail"]
    )
    assert api.upload("\n".join(FILES["wide"]), columns="1Y,2Y")["dates"] == DAYS.size
    arrays = {"dates": list(DAYS), "series": {str(at): [1] * DAYS.size for at in range(20)}}
    assert "CURVESTRESS_MAX_DATASET_CELLS" in api.refusal("/v1/datasets", arrays, 413)
