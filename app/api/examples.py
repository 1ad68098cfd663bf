"""Whole requests around each kind's example, for Swagger UI."""

from typing import Any

from app.engine import registry
from app.engine.execution import examples_of
from app.engine.scenarios.generation import KINDS
from app.store.records import JobResource

_SAMPLE_MARKET = {"dataset": "example-curves"}
_INLINE = {
    "market": {
        "as_of": "2024-03-15",
        "curves": {
            "USD": {
                "tenors": ["1Y", "5Y", "10Y", "30Y"],
                "rates": [5.0, 4.3, 4.3, 4.4],
                "unit": "percent",
                "currency": "USD",
            }
        },
    },
    "shocks": [KINDS["parallel"].example, KINDS["twist"].example],
    "portfolio": {"positions": [registry.positions()[kind].example for kind in ("bond", "swap")]},
}

# Swagger UI lists examples in order and opens on the first, so the everyday ones lead.
_EVERYDAY = (
    *(f"shock: {tag}" for tag in ("parallel", "twist", "key_rate", "irrbb", "filtered", "historical", "combined")),
    *(f"position: {tag}" for tag in ("bond", "swap", "floater", "callable_bond", "loan", "deposit")),
    *("sensitivities", "projection", "reverse_stress", "scenario_backtest", "run_comparison"),
)


def _everyday_first(examples: dict[str, Any]) -> dict[str, Any]:
    return {name: examples[name] for name in _EVERYDAY if name in examples} | examples


def _by_shock() -> dict[str, dict[str, Any]]:
    return {
        f"shock: {tag}": {"market": kind.example_market or _SAMPLE_MARKET, "shocks": [kind.example]}
        for tag, kind in KINDS.items()
    }


def stress() -> dict[str, Any]:
    """Shocks that need a fit or an analysis are left to scenario sets and runs, which can wait for it."""
    shocks = {
        name: body | {"portfolio": "example-portfolio"}
        for name, body in _by_shock().items()
        if not body["shocks"][0].keys() & {"fit", "analysis", "linked"}
    }
    positions: dict[str, Any] = {
        f"position: {tag}": _INLINE
        | {"market": kind.example_market or _INLINE["market"], "portfolio": {"positions": [kind.example]}}
        for tag, kind in registry.positions().items()
    }
    for body in positions.values():
        if currencies := body["market"].get("fx"):
            body["shocks"] = [*body["shocks"], {"kind": "fx", "shifts_pct": dict.fromkeys(currencies, -10)}]
    return {"a bond and a swap": _INLINE} | _everyday_first(shocks) | _everyday_first(positions)


def jobs(resource: JobResource) -> dict[str, Any]:
    own = examples_of(resource)
    if resource == "scenario-sets":
        return own | _everyday_first(_by_shock())
    if resource == "runs":
        shocks, book = _by_shock(), {"portfolio": "example-portfolio"}
        return own | {
            "VaR and ES from filtered history": shocks["shock: filtered"] | book,
            "IRRBB's outlier tests": shocks["shock: irrbb"] | book,
            "a stored scenario set": {"scenario_set": "example-scenarios"} | book,
        }
    return _everyday_first(own)
