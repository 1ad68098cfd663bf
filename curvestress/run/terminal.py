"""What the command says: progress and warnings on standard error, and the summary on standard output."""

import sys
from collections.abc import Iterable
from typing import Any

from app.reports.wording import plural, printable

_LISTED = 10  # scenarios


class Terminal:
    def __init__(self, *, quiet: bool) -> None:
        self._quiet, self._tenths = quiet, 0
        self._warned: set[str] = set()

    def step(self, text: str) -> None:
        if not self._quiet:
            print(printable(text), file=sys.stderr, flush=True)

    def progress(self, share: float) -> None:
        if (tenths := int(10 * share)) >= self._tenths + 3:
            self._tenths = tenths
            self.step(f"  {tenths}0%")

    def warn(self, warnings: Iterable[dict[str, str]]) -> None:
        for warning in warnings:
            if warning["message"] not in self._warned:
                self._warned.add(warning["message"])
                print(printable(f"  warning ({warning['code']}): {warning['message']}"), file=sys.stderr, flush=True)


def outliers(result: dict[str, Any]) -> list[dict[str, Any]]:
    """The IRRBB outlier tests that were asked for, each with what it is a test `of`."""
    assessments = [shock.get("assessment") or {} for shock in result["shocks"]]
    parts = [part for found in assessments for part in (("loss", found), ("loss of income", found.get("income") or {}))]
    return [test | {"of": what} for what, found in parts if (test := found.get("outlier_test"))]


def summary(job: dict[str, Any]) -> str:
    result = job["result"]
    base, scenarios = result["base"], result["summary"]
    value = base["value"]
    places = 0 if abs(value) + 1e4 * abs(base["dv01"]) >= 1e6 else 2

    def money(amount: float) -> str:
        return f"{round(amount, places) + 0.0:>20,.{places}f}"

    def row(label: str, amount: float, note: str = "") -> str:
        return f"{printable(label):<{width}}{money(amount)}  {note}".rstrip()

    def share(amount: float) -> str:
        # Of a hedged book's small value, a percentage means nothing.
        return f"{amount / value:7.2%}" if value > abs(scenarios["worst"]["pnl"]) else ""

    worst = scenarios["worst_scenarios"][:_LISTED]
    width = min(max(22, *(len(one["name"]) + 2 for one in worst)), 60)
    lines = [row(f"Value on {base['as_of']}", value, base.get("currency") or "")]
    lines.append(row("DV01", base["dv01"], f"duration {1e4 * base['dv01'] / value:.2f}" if share(1) else ""))
    if (own := base.get("reconciliation")) and own["file_value"] is not None:
        duration = f"duration {own['file_duration']:.2f}" if own["file_duration"] else ""
        basis = "without accrued interest" if abs(own["value"] - value) > 1e-9 * abs(value) else ""
        lines.append(row("The file's own value", own["file_value"], ", ".join(filter(None, [duration, basis]))))
    if coverage := base.get("coverage"):
        parts = (
            f"{coverage[f'{part}_pct']:.1f}% {part.replace('_', ' ')}"
            for part in ("repriced", "approximated", "left_out")
        )
        lines.append(f"Coverage: {', '.join(parts)}")
    count = plural(scenarios["scenarios"], "scenario")
    lines += ["", f"P&L in {count}:" if len(worst) == scenarios["scenarios"] else f"The worst of {count}:"]
    lines += [row(f"  {one['name']}", one["pnl"], share(one["pnl"])) for one in worst]
    # VaR of scenarios that are not draws is only a rank.
    ranks = any(warning["code"] == "not_a_distribution" for warning in job["warnings"])
    if tails := [tail for tail in scenarios["risk"] if tail["var"] is not None and not ranks]:
        lines += [
            "",
            *(row(f"{name} {tail['level']:.1%}", tail[name.lower()]) for tail in tails for name in ("VaR", "ES")),
        ]
    for test in outliers(result):
        verdict = "an outlier" if test["outlier"] else "no outlier"
        lines += ["", f"IRRBB: the worst {test['of']} is {test['loss_pct']:.1f}% of Tier 1 capital, so {verdict}."]
    return "\n".join(lines)
