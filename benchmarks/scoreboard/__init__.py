"""Every generator of scenarios, judged on years that it had not seen. It writes docs/generators.md.

It takes some minutes, so it runs only when named: `python -m benchmarks scoreboard`.
"""

from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.harness import Figure
from benchmarks.scoreboard import page
from benchmarks.scoreboard.scores import HORIZONS, MARKETS, Scores, score
from benchmarks.validation.crosscurve import band_coverage

TITLE = "Generators on unseen years"
PAGE = Path(__file__).parents[2] / "docs" / "generators.md"


def _targets(scores: Scores, bands: dict[str, tuple[float, float]]) -> list[Figure]:
    figures = []
    for horizon in HORIZONS:
        for market in MARKETS:
            filtered, simulated = (scores[horizon, market][name] for name in ("filtered", "simulated"))
            where, periods = f"{market}, {horizon}-day 99% VaR", f"{filtered.periods:,} periods of 8 books"
            figures += [
                Figure(f"`filtered` passed, {where}", "1%", 100 * filtered.share, periods, 0.7, 1.3, "%"),
                Figure(f"`filtered` tick loss, {where}", "Plain history", filtered.loss, periods, at_most=0.95),
                Figure(f"`simulated` passed, {where}", "1%", 100 * simulated.share, periods, at_most=2, unit="%"),
            ]
    worst = min(bands, key=lambda year: bands[year][0])
    return [
        *figures,
        Figure("Inside `spillover`'s 90% band", "90%", 100 * bands["all"][0], "2020-2024", 87, 94, "%"),
        Figure("The same in its worst year", "90%", 100 * bands[worst][0], worst, 78, unit="%"),
        Figure("Inside its 99% band", "99%", 100 * bands["all"][1], "2020-2024", 97, unit="%"),
    ]


def run() -> list[Figure]:
    with ProcessPoolExecutor() as pool:
        cells = {(horizon, market): pool.submit(score, market, horizon) for horizon in HORIZONS for market in MARKETS}
        scores = {cell: found.result() for cell, found in cells.items()}
    bands = band_coverage()
    PAGE.write_text(page.write(scores, bands))
    return _targets(scores, bands)
