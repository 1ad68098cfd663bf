"""Warnings for a rate or a price that looks as if it were in another unit."""

from app.engine.portfolio.holdings import Holdings
from models.arrays import PERCENT, Mask, Vector

_DECIMAL = (0.005, 0.1)  # percent: lower rates exist, but are far rarer than 0.05 typed for 5%
_HIGHEST_RATE = 50.0
_PRICES = (2.0, 300.0)


def doubt_rate(holdings: Holdings[object], field: str) -> None:
    """Of a field in percent."""
    rate = abs(holdings.column(field))
    if not rate.size or (_DECIMAL[1] <= rate.min() and rate.max() <= _HIGHEST_RATE):
        return
    tiny = (rate > _DECIMAL[0]) & (rate < _DECIMAL[1])
    if "file" in holdings.whole.portfolio.about:  # published holdings do have such coupons, where rates are low
        tiny &= holdings.curves.where(lambda name: holdings.market.curves[name].rates[0] > PERCENT)
    holdings.flag("suspect_unit", tiny, f"{field} is below 0.1%. For 4%, write 4")
    holdings.flag("suspect_unit", rate > _HIGHEST_RATE, f"{field} is above 50%. For 425 bp, write 4.25")


def doubt_shares(holdings: Holdings[object], **least: float) -> None:
    """Fields in percent, each with the size up to which it is more likely a fraction of one."""
    for field, size in least.items():
        share = holdings.column(field)
        holdings.flag("suspect_unit", (share > 0) & (share <= size), f"{field} is {size:g}% or less. For 20%, write 20")


def doubt_basis_points(holdings: Holdings[object], field: str, least: float) -> None:
    """Of a field in basis points, with the size under which it is more likely a percentage or a decimal."""
    if field in holdings.terms.fields:
        size = abs(holdings.column(field))
        holdings.flag("suspect_unit", (size > 0) & (size < least), f"{field} is below {least:g} bp. For 1%, write 100")


def doubt_price(holdings: Holdings[object], field: str, price: Vector, fair: Vector | None = None) -> None:
    """`price` is per 100, and NaN where `field` gives none. `fair` is what the curve alone would make it."""
    high: Mask = price > _PRICES[1]
    low: Mask = price < _PRICES[0]
    if fair is not None:  # a long zero is rightly cheap, and ten times its price is still below 300
        high, low = (high & (price > 1.2 * fair)) | (price > 2.5 * fair), low & (price < 0.1 * fair)
    cure = "Prices are per 100 of notional" if field == "clean_price" else "Check its unit and that of notional"
    holdings.flag("suspect_unit", high, f"{field} is far above what the terms are worth. {cure}")
    holdings.flag("suspect_unit", low, f"{field} is under 2% of notional. {cure}")
