"""What loans and deposits share."""

from dataclasses import replace
from typing import Any

import numpy as np

from app.engine.portfolio.holdings import Holdings
from models.arrays import Index
from models.pricing.ledger import Renewal
from models.pricing.ledger_pricer import Together
from models.pricing.pricer import Pricer
from models.projection.renewal import par_rates_today


def again(holdings: Holdings[Any]) -> Holdings[Any]:
    """To lay the same flows out once more, without counting them or warning of them twice."""
    return replace(holdings, whole=replace(holdings.whole, flows=0, flagged={}))


def together(holdings: Holdings[Any], parts: list[tuple[Index, Pricer]]) -> Pricer:
    return parts[0][1] if len(parts) == 1 else Together(holdings.market, len(holdings), parts)


def renewal_margins(holdings: Holdings[Any], terms: Renewal) -> Renewal:
    """Fixed rates on one curve. Where no renewal_margin_bp is given, `terms` holds the whole rate as its margin."""
    assumed = np.isnan(holdings.column("renewal_margin_bp"))
    par = par_rates_today(holdings.market.curves[holdings.curves[0]], terms)
    return replace(terms, margin=terms.margin - assumed * par, implied=assumed)
