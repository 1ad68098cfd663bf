"""What `irrbb` asks of a banking book beyond its value: its income, and the caps on its core deposits."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from app.engine.context import Context
from app.engine.fields import Result
from app.engine.portfolio.holdings import Placed
from app.engine.projection import Steps, project, warn_of_assumptions
from models.arrays import PERCENT, Vector
from models.columns import Coded
from models.errors import Notice
from models.projection.paths import Paths, Routes
from models.shocks.scenarios import Scenarios
from models.shocks.supervisory_tables import CORE_CAPS

_LOOSEST = max(CORE_CAPS.values())


class IncomeChange(Result):
    """One scenario's change of a year's net interest income, in the reporting currency. A loss is negative."""

    scenario: str
    by_currency: dict[str, float]
    net: float = Field(description="The plain sum.")
    aggregate: float = Field(description="The sum by the regime's rule.")


def income_changes(whole: Placed, scenarios: Scenarios, context: Context) -> tuple[float, dict[str, Vector]]:
    """A year's income on today's curves held and a constant balance sheet, and each currency's changes from it."""
    routes = [Routes.still("base"), Routes(scenarios.names, np.zeros(1), scenarios)]
    year = Steps(whole.market.as_of, np.array([0, 12]), np.array([0, 0]))
    own = replace(whole, flagged={})
    projected = project(own, Paths(whole.market, routes), year, context, renew=True, by_tag=False, shared=False)
    warn_of_assumptions(own, whole)
    income = projected.net_income.sum(axis=1)
    return float(income[0].sum()), dict(zip(projected.currencies, (income[1:] - income[0]).T, strict=True))


def warn_at_caps(whole: Placed, context: Context) -> None:
    """The caps are on each category's deposits in one currency together. They are pointed out, and not applied."""
    for terms in whole.portfolio.kinds:
        if "core_pct" not in terms.fields:
            continue
        terms = terms.take(~np.isnan(terms.numbers("core_pct")))
        balance, life = terms.numbers("notional"), np.nan_to_num(terms.numbers("core_life_years"))
        core = balance * terms.numbers("core_pct") * PERCENT
        for (category, currency), rows in Coded.zip(terms.coded("category"), whole.currencies[terms.places]).groups():
            if not (held := core[rows].sum()):
                continue
            share, years = held / balance[rows].sum(), core[rows] @ life[rows] / held
            most, longest = CORE_CAPS.get(category, _LOOSEST)
            over = [f"a core of {100 * share:.4g}%, above the cap of {most:.0%}"] * bool(share > most + 1e-9)
            over += [f"a core life of {years:.3g} years, above the cap of {longest:g}"] * bool(years > longest + 1e-9)
            which = " ".join(filter(None, [currency, category or "uncategorised"]))
            if over:
                message = f"The {which} deposits have {' and '.join(over)}. They are used as stated."
                context.warn(Notice("core_cap_exceeded", message))
            elif category is None:
                message = f"The {which} deposits are held only to the loosest caps on their core. Set their category."
                context.warn(Notice("category_missing", message))
