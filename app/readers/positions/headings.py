"""What spreadsheets call a position's fields and their values."""

import re

from app.readers.cells.words import CURRENCY, heading, key, keys, plain, words

# A rate's field is its stem here and `_pct` or `_bp`. Of several columns for one field, the earliest name wins.
HEADINGS = {
    "id": keys(
        "id, position id, trade id, deal id, ref, reference, trade ref, deal, trade, identifier, instrument id,"
        "security id, bond id, isin, isin code, cusip, sedol, wkn, name, security, security name, bond, instrument, "
        "description,"
        "bezeichnung, libellé, 銘柄"
    ),
    "kind": keys(
        "kind, type, instrument type, product type, product, security type, position type, trade type, deal type,"
        "asset type, typ, art, produkt, tipo"
    ),
    "curve": keys("curve, discount curve, curve name, curve id, discounting curve, yield curve, kurve, courbe, curva"),
    "currency": CURRENCY,
    "notional": keys(
        "notional, notional amount, nominal, nominal amount, nominal value, face, face value, face amount, current "
        "face,"
        "par, par amount, par value, principal, principal amount, amount, cash flow, balance, outstanding, size,"
        "nominale, nennwert, nennbetrag, nominalbetrag, betrag, montant, notionnel, nocional, importe, номинал, 額面"
    ),
    "maturity": keys(
        "maturity, maturity date, mat date, mat, mty, matures, final maturity, end date, end, termination date,"
        "maturity dt, redemption date, due date, payment date, pay date, fälligkeit, endfälligkeit, échéance, date "
        "d'échéance,"
        "vencimiento, scadenza, 満期, 償還日, tenor, term, years to maturity, time to maturity, maturity years,"
        "maturity months, tenor years, tenor months, term years, term months, laufzeit, restlaufzeit"
    ),
    "expiry": keys("expiry, expiry date, expiration, option expiry, exercise date, verfall"),
    "credit_curve": keys("credit curve, cds curve, reference entity"),
    "start": keys("start, start date, effective date, effective, accrual start, dated date, interest start, beginn"),
    "frequency": keys(
        "frequency, freq, coupon frequency, coupon freq, cpn freq, payment frequency, pay freq, fixed frequency,"
        "fixed freq, payments per year, coupons per year, frequenz, zahlweise, fréquence, frecuencia"
    ),
    "float_frequency": keys("float frequency, float freq, floating frequency, floating freq, reset frequency"),
    "day_count": keys(
        "day count, day count convention, day count basis, dcc, dc, basis, day basis, accrual basis, fixed day count,"
        "zinsmethode, usance"
    ),
    "float_day_count": keys("float day count, floating day count, float basis, float dcc"),
    "roll": keys("roll, business day convention, bdc, roll convention"),
    "side": keys(
        "side, direction, pay receive, pay rec, payer receiver, buy sell, long short, b s, l s, richtung, sens"
    ),
    "projection_curve": keys("projection curve, forward curve, forecast curve, index curve, float curve"),
    "tags": keys("tags, tag, book, desk, portfolio, strategy, sector"),
}
RATES = {
    "coupon": keys(
        "coupon, coupon rate, cpn, cpn rate, interest rate, annualized rt, rate, kupon, zinssatz, taux, cupón, "
        "cedola, купон, 利率, coupon yield"
    ),
    "fixed_rate": keys("fixed rate, fixed, swap rate, festsatz, taux fixe"),
    "margin": keys("margin, quoted margin, float spread, floating spread, marge"),
    "spread": keys("z spread, discount spread, credit spread, spread"),
    "strike": keys("strike, strike rate, cap rate, floor rate"),
    "recovery": keys("recovery, recovery rate"),
    "fixing": keys("fixing, last fixing, current fixing, reset rate"),
}
SECURITY_IDS = HEADINGS["id"][HEADINGS["id"].index("instrumentid") :]  # a book may hold one security twice

_KINDS = {
    "bond": "bonds, fixed, fixed bond, fixed rate, fixed rate bond, fixed coupon, coupon bond, bullet, note, treasury,"
    "government bond, govt bond, corporate bond, gilt, anleihe, obligation, bono",
    "zero": "zero coupon, zero coupon bond, zero bond, zcb, zc, strip, strips, bill, t bill, treasury bill, nullkupon",
    "floater": "frn, floating, float, floating rate, floating rate note, floating rate bond, floating bond",
    "swap": "irs, interest rate swap, ir swap, vanilla swap, zinsswap",
    "cds": "credit default swap",
    "cashflows": "cash flow, cf, payment, payments, flow",
}
_CHOICES = {
    "ACT/ACT": "actual actual, act act icma, actual actual icma, act act isma, actual actual isma, act act bond, a a",
    "ACT/360": "actual 360, a 360",
    "ACT/365F": "act 365, actual 365, a 365, a 365 f, act 365 fixed, actual 365 fixed, actual 365 f",
    "30/360": "bond basis, 30 360 bond basis, 30 360 isda",
    "30E/360": "eurobond basis, 30 360 icma, 30 360 isma, 30 360 european",
    "pay_fixed": "payer, pay fix, fixed payer, receive float, receive floating",
    "receive_fixed": "receiver, rec fixed, rec fix, rcv, fixed receiver, pay float, pay floating",
    "modified_following": "mf, mod following, mod fol, mod follow",
    "ESTR": "str, ester, eur str",
    "EURIBOR_3M": "3m euribor",
    "EURIBOR_6M": "6m euribor",
    "unadjusted": "none, no adjustment",
}
_FREQUENCIES = {
    1: "annual, annually, yearly, a, y, pa, jährlich, annuel, annuelle, anual",
    2: "semiannual, semiannually, semi, half yearly, s, sa, halbjährlich, semestriel, semestrielle, semestral",
    4: "quarterly, q, qtr, vierteljährlich, trimestriel, trimestrielle, trimestral",
    12: "monthly, m, monatlich, mensuel, mensuelle, mensual",
}
KINDS = {name: kind for kind, names in _KINDS.items() for name in keys(names)}
CHOICES = {name: choice for choice, names in _CHOICES.items() for name in keys(names)}
FREQUENCIES = {name: count for count, names in _FREQUENCIES.items() for name in keys(names)}
SIGNS = dict.fromkeys(keys("long, buy, bought, l, b, asset, kauf, achat"), 1) | dict.fromkeys(
    keys("short, sell, sold, s, liability, verkauf, vente"), -1
)
_SCALES = {
    1e3: r"(?<![a-z])(?:k|thousands?|tsd|[tk]eur|milliers)(?![a-z])|千円|(?<!\d)(?:1[,.]?)?000s?(?!\d|[,.]0)",
    1e6: r"(?<![a-z])(?:m|mm|mn|mio|mln|millions?|millionen)(?![a-z])|百万",
    1e5: r"(?<![a-z])(?:lakhs?|lacs)(?![a-z])",
    1e7: r"(?<![a-z])crores?(?![a-z])",
    1e9: r"(?<![a-z])(?:bn|mrd|billions?)(?![a-z])",
}
_UNIT_WORDS = keys(
    "pct, percent, bp, bps, decimal, in, k, m, mm, mn, mio, bn, thousands, millions, 000, 000s, usd, eur, gbp, jpy, chf"
)


def field_of(name: str) -> tuple[str, int] | None:
    """The field or rate that a heading means, and how far down its list of names the heading is."""
    for spelling in (key(name), heading(name), "".join(word for word in words(name) if word not in _UNIT_WORDS)):
        for field, names in (HEADINGS | RATES).items():
            if spelling in names:
                return field, names.index(spelling)
    return None


def scale_of(text: str) -> float:
    """What a heading such as `Notional (USD m)` says that its amounts are multiplied by."""
    folded = plain(text).replace("_", " ")
    return next((scale for scale, pattern in _SCALES.items() if re.search(pattern, folded)), 1.0)


def snake_case(text: str) -> str:
    return "_".join(words(text))
