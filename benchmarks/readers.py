"""Reading a file, from its bytes to a checked dataset with warnings, against pandas parsing it and no more."""

import contextlib
import io
import zlib
from functools import partial

import numpy as np
import pandas as pd

from app.readers.datasets import read_dataset
from app.readers.options import ReadOptions, Upload
from benchmarks.harness import Figure, peak_bytes, seconds
from models.errors import LimitError

TITLE = "Reading files"
DAYS, TENORS = 15_000, 30
PEER = "`pandas.read_csv` with date parsing"


def history(days: int) -> pd.DataFrame:
    """Simulated rates: a level that wanders about 4%, a slope, and a basis point of noise."""
    from scipy.signal import lfilter

    draw = np.random.default_rng(0)
    level = 4 + lfilter([1], [1, -0.999], draw.normal(0, 0.05, days))
    rates = level[:, None] + np.linspace(0, 1.5, TENORS) + draw.normal(0, 0.01, (days, TENORS))
    dates = pd.DatetimeIndex(np.busday_offset("1800-01-01", np.arange(days)), name="date")
    return pd.DataFrame(rates, dates, [f"{years}Y" for years in range(1, TENORS + 1)])


def read(content: bytes) -> np.ndarray:
    reading = read_dataset([Upload("file", content)], ReadOptions(), max_bytes=2**28, max_cells=20_000_000)
    return reading.dataset.curves["default"].values


def against_pandas(what: str, content: bytes, at_most: float | None, **dialect: object) -> Figure:
    def peer() -> pd.DataFrame:
        return pd.read_csv(io.BytesIO(content), index_col=0, parse_dates=True, **dialect)

    np.testing.assert_allclose(read(content), peer(), rtol=1e-11)
    ours, theirs = seconds(partial(read, content), 7), seconds(peer, 7)
    return Figure(what, PEER, ours / theirs, f"{ours * 1e3:.0f} ms against {theirs * 1e3:.0f} ms", at_most=at_most)


def growth(small: bytes, large: bytes) -> list[Figure]:
    once, tenfold = seconds(partial(read, small), 7), seconds(partial(read, large))
    memory = peak_bytes(partial(read, large))
    what = f"Clean CSV, {10 * DAYS:,} days by {TENORS} tenors"
    return [
        Figure(
            what,
            f"Ten times our own time for {DAYS:,} days",
            tenfold / once / 10,
            f"{tenfold:.2f} s against {once:.3f} s",
            at_most=1.5,
        ),
        Figure(
            f"{what}: peak memory",
            "The file's size",
            memory / len(large),
            f"{memory / 2**20:.0f} MiB for {len(large) / 2**20:.0f} MiB",
        ),
    ]


def refusal() -> Figure:
    bomb = zlib.compress(b"2024-01-31,4\n" * 80_000, wbits=31) * 4_000

    def refused() -> None:
        with contextlib.suppress(LimitError):
            read(bomb)
            raise AssertionError("the file was read")

    detail = f"{peak_bytes(refused) / 2**20:.1f} MiB at most"
    return Figure(
        f"Refusing {len(bomb) / 2**20:.0f} MiB of gzip that unpacks to 4 GB",
        "None",
        seconds(refused),
        detail,
        unit=" s",
    )


def run() -> list[Figure]:
    table = history(10 * DAYS)
    short = table.iloc[:DAYS]
    clean, large = short.round(4).to_csv().encode(), table.round(4).to_csv().encode()
    german = short.round(4).to_csv(sep=";", decimal=",", date_format="%d.%m.%Y").encode()
    return [
        against_pandas(f"Clean CSV, {DAYS:,} days by {TENORS} tenors", clean, 3),
        against_pandas("The same with 17 digits a number", short.to_csv().encode(), 3),
        against_pandas(
            "The same with semicolons, decimal commas and day-first dates, which pandas is told of",
            german,
            None,
            sep=";",
            decimal=",",
            date_format="%d.%m.%Y",
        ),
        against_pandas(f"Clean CSV, {10 * DAYS:,} days by {TENORS} tenors", large, 3),
        *growth(clean, large),
        refusal(),
    ]
