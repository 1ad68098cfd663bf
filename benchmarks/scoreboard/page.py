"""The words and tables of docs/generators.md."""

from benchmarks.scoreboard.scores import FIT_START, HARD_YEAR, MARKETS, PLAIN_WINDOW, SLOW_EVERY, Scores

ROWS = {
    "filtered": "[`filtered`](shocks.md#filtered-history)",
    "simulated": "[`simulated`](methods/dynamic-nelson-siegel.md)",
    "historical": "[`historical`](shocks.md#history)",
    "copula": "[`copula`](methods/representative.md#copula)",
    "caviar": "[`caviar`](methods/tail-risk.md)",
    "care": "[`care`](methods/tail-risk.md)",
    "plain": f"Plain history: the last {PLAIN_WINDOW} changes",
    "normal": "Normal, with their volatility",
}
CAUTIOUS, HOLDS, FAILS = 0.005, 0.015, 0.02

TEXT = """\
# Which generator to use

| For | Use | Why |
|---|---|---|
| VaR and ES | `filtered` | It follows today's volatility of level, slope and curvature, and keeps history's fat tails |
| Stressed VaR, or a named episode | `historical` with `start` and `end` | It replays what happened |
| Long horizons, or a macro path | `simulated` | History holds too few long windows |
| Moves beyond history's largest | `copula` | It extends the tails, but it too ignores today's volatility |
| A few scenarios for limits | `representative` with `scenario: both` | They reach the tails, and have no VaR |
| Other curves, given one curve's move | `spillover` | Its bands are scored below |

To judge them on your own book and data, use [`scenario_backtest`](methods/scenario-backtest.md).
`python -m benchmarks scoreboard` writes this page, from the real data files (see [Testing](testing.md)).

## 99% VaR on years that the generator had not seen

Each cell has the share of periods whose loss passed the VaR, which should be 1%, and then the tick loss over that of
plain history, where lower is better. A generator **fails** if its share in some market is over {fails:.0%}, and is
loose if it is over {holds:.1%}. It is cautious if the share is somewhere under {cautious:.1%}, which wastes capital.
Pooling can hide a book that is served badly, so at one day it also fails if its worst book, in any market, is over
{fails:.0%}. Ten-day periods are too few to judge one book by. The last column is {year} alone, when rates
rose fast, as a mean of the markets.

### One day

{one_day}

### Ten days

{ten_days}

## Spillover bands

The share of outcomes inside each band. [Cross-curve stress](methods/cross-curve.md) describes the study.

{bands}

## How it is scored

- The curves are the US Treasury's par yields, the ECB's AAA curve, the Bank of England's gilt curve, and Japan's
  Ministry of Finance yields read as zero rates, each with all its tenors, through 2024. The UK's are tested from 2020,
  and the others from 2009.
- The books are the eight [reference books](methods/scenario-backtest.md#reference-books), pooled. They share their
  dates, so a cell rests on fewer independent events than eight times its periods: at ten days, on a few dozen at most.
- Shocks have their defaults, so `historical` and `copula` use all earlier dates. To save time, those two are drawn
  again, and `caviar` and `care` estimated again, every {every} dates. The `dns` fit behind `simulated` starts in
  {fit_year} at the earliest, and is estimated again every 250 dates.
- `caviar` and `care` model one book's daily P&L and draw no scenarios, so they have no ten-day figures.
- The three decay rates of `filtered` were chosen with these four markets in view. Its one other constant, the floor
  under the covariance, was chosen on the US and euro curves alone.
"""


def _verdict(shares: list[float], worst_books: list[float]) -> str:
    if max(shares + worst_books) > FAILS:
        return "**Fails**"
    if max(shares) > HOLDS:
        return "Loose"
    return "Cautious" if min(shares) < CAUTIOUS else "Holds"


def _table(rows: list[list[str]]) -> str:
    lines = [f"| {' | '.join(row)} |" for row in rows]
    return "\n".join([lines[0], "|---" * len(rows[0]) + "|", *lines[1:]])


def _scored(scores: Scores, horizon: int) -> str:
    markets, by_book = [scores[horizon, market] for market in MARKETS], horizon == 1
    rows = [["Generator", *MARKETS, *["Worst book"] * by_book, "Verdict", str(HARD_YEAR)]]
    for name, title in ROWS.items():
        if own := [market[name] for market in markets if name in market]:
            worst = [max(one.worst_share for one in own)] * by_book
            cells = [f"{one.share:.2%}, {one.loss:.2f}" for one in own] + [f"{share:.2%}" for share in worst]
            hard = sum(one.hard_share for one in own) / len(own)
            rows.append([title, *cells, _verdict([one.share for one in own], worst), f"{hard:.1%}"])
    periods = ["Periods", *(f"{market['plain'].periods:,}" for market in markets)]
    return _table([*rows, periods + [""] * (len(rows[0]) - len(periods))])


def write(scores: Scores, bands: dict[str, tuple[float, float]]) -> str:
    coverage = [[f"{level}%", *(f"{shares[at]:.1%}" for shares in bands.values())] for at, level in enumerate((90, 99))]
    return TEXT.format(
        one_day=_scored(scores, 1),
        ten_days=_scored(scores, 10),
        bands=_table([["Band", *map(str.capitalize, bands)], *coverage]),
        fails=FAILS,
        holds=HOLDS,
        cautious=CAUTIOUS,
        year=HARD_YEAR,
        every=SLOW_EVERY,
        fit_year=FIT_START[:4],
    )
