"""A market as it is stored. The keys here are a storage format: add to them, never rename them."""

from dataclasses import asdict
from datetime import date
from typing import Any

from models.curves.instruments import Dating, ParConvention
from models.market import Curve, Market, Surface
from models.pricing.bonds.indexation import PriceIndex
from models.pricing.indices import Fixings


def encode(market: Market) -> dict[str, Any]:
    return {
        "as_of": market.as_of.isoformat(),
        "curves": {name: vars(curve) | {"par": asdict(curve.par)} for name, curve in market.curves.items()},
        "surfaces": {name: vars(surface) for name, surface in market.surfaces.items()},
        "reporting_currency": market.reporting_currency,
        "fx": market.fx,
        "fixings": {index: vars(fixings) for index, fixings in market.fixings.items()},
        "datasets": market.datasets,
        "price_indices": [vars(index) for index in market.price_indices.values()],
        "source": market.source,
    }


def decode(state: dict[str, Any]) -> Market:
    return Market(
        date.fromisoformat(state["as_of"]),
        {name: Curve(**one | {"par": _convention(one["par"])}) for name, one in state["curves"].items()},
        {name: Surface(**one) for name, one in state["surfaces"].items()},
        state["reporting_currency"],
        state["fx"],
        fixings={index: Fixings(**one) for index, one in state.get("fixings", {}).items()},
        datasets=tuple(state.get("datasets", ())),
        price_indices={one["name"]: PriceIndex(**one) for one in state.get("price_indices", ())},
        source=state.get("source"),
    )


def _convention(kept: dict[str, Any]) -> ParConvention:
    if dating := kept.get("dating"):
        kept = kept | {"dating": Dating(**dating | {"tenors": tuple(dating["tenors"])})}
    return ParConvention(**kept)
