"""A bank's loans and deposits through three years, against a plain QuantLib loop."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import QuantLib as ql

from benchmarks.harness import Figure, peak_bytes, seconds
from tests import quantlib_projection as plain
from tests.service import Api

TITLE = "Projection"
POSITIONS, MONTHS, PATHS = 100_000, 36, 10
KINDS = ("mortgage",) * 3 + ("floating_loan",) * 3 + ("deposit",) * 4
SAMPLE = 20  # positions that the loop is timed on, along one path


def stored(api, positions):
    """A quarter of the deposits have no maturity, and each product has its tag."""
    table, random = pd.DataFrame(positions), np.random.default_rng(1)
    demand = (table["kind"] == "deposit") & (random.random(len(table)) < 0.25)
    table["frequency"] = table["frequency"].astype("Int64")
    table.loc[demand, ["start", "maturity", "frequency", "day_count"]] = None
    for name, choices in {
        "coupon_pct": [0.1, 0.25, 0.5, 1, 1.5],
        "core_pct": [50, 70, 90],
        "core_life_years": [2, 3, 5],
        "pass_through_pct": [10, 30, 50],
    }.items():
        table.loc[demand, name] = random.choice(choices, demand.sum())
    table["tags"] = table["amortisation"].fillna("term").where(~demand, "demand")
    return api.checked(api.post("/v1/portfolios", content=table.to_csv(index=False)), 201)["id"]


def run():
    random, book = np.random.default_rng(0), plain.random_book(POSITIONS, 0, KINDS)
    paths = [plain.Path(random.normal(0, 150, plain.DAYS.size), at % 2) for at in range(PATHS)]
    with tempfile.TemporaryDirectory() as home, Api(Path(home)) as api:
        whole, fifth = stored(api, book), stored(api, book[: POSITIONS // 5])

        def job(portfolio, months=MONTHS, count=PATHS, balance_sheet="constant"):
            request = {"kind": "projection", "market": plain.MARKET, "portfolio": portfolio, "horizon": f"{months}M"}
            request |= {"paths": [path.request() for path in paths[:count]], "balance_sheet": balance_sheet}
            return lambda: api.job("analyses", request)

        job(fifth, 1, 1)()
        ours = {sheet: seconds(job(whole, balance_sheet=sheet), 1) for sheet in ("constant", "run_off")}
        small, shorter, fewer = (seconds(work, 1) for work in (job(fifth), job(fifth, 12), job(fifth, count=3)))
        peak = peak_bytes(job(whole)) / 2**30

    handle, figures = ql.RelinkableYieldTermStructureHandle(), []
    indices, size = plain.fixings(paths[1], MONTHS, handle), f"{POSITIONS:,} loans and deposits, {MONTHS} months"
    for sheet, sample in (("constant", SAMPLE), ("run_off", 10 * SAMPLE)):
        terms = book[:sample], paths[1], MONTHS, sheet == "constant", indices, handle
        theirs = seconds(lambda terms=terms: plain.project(*terms), 1) * POSITIONS / sample * PATHS
        detail = f"{ours[sheet]:.1f} s from POST to result, against {theirs:,.0f} s"
        peer = f"A QuantLib loop, timed on {sample} positions and one path"
        figures.append(Figure(f"{size}, {PATHS} paths, {sheet}", peer, theirs / ours[sheet], detail, at_least=200))
    figures.append(Figure("The peak of its allocations", "", peak, "by tracemalloc", at_most=2, unit=" GB"))
    for what, factor, more, less in (
        ("positions", 5, ours["constant"], small),
        ("steps", 3, small, shorter),
        ("paths", (PATHS + 1) / 4, small, fewer),
    ):
        detail = f"{more:.2f} s against {less:.2f} s"
        figures.append(
            Figure(f"{factor:.3g} times the {what}", "Linear time", more / less / factor, detail, at_most=1.2)
        )
    return figures
