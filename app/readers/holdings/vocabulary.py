"""What holdings files call their columns, and their types of security."""

import re
from functools import lru_cache
from typing import Literal, TypeAlias

from app.readers.cells.words import CURRENCY, heading, key, keys, words
from app.readers.positions.headings import HEADINGS

# In order: of several that a row is called, the first holds.
Category: TypeAlias = Literal[
    "share",
    "cash",
    "fx",
    "derivative",
    "fund",
    "mortgage",
    "old_linker",
    "linker",
    "floater",
    "bill",
    "callable",
    "bond",
]

# Of several columns for one fact, the earliest name wins, and the others fill its blanks.
FACTS = {
    "code": keys(
        "isin, isin code, isin number, cusip, cusip number, cusip code, security id, security identifier, "
        "identifier, code isin, sedol, wkn, security class 2 description"
    ),
    "description": keys(
        "description, security description, instrument description, asset description, title, security name,"
        "instrument name, bond name, gilt name, holding name, issue name, name, security, instrument, bond, holding,"
        "holdings, bezeichnung, wertpapierbezeichnung, wertpapier, libellé, désignation, long name"
    ),
    "type": HEADINGS["kind"]
    + keys(
        "asset class, asset cat, asset category, security class, asset group, instrument class, category, coupon kind,"
        "coupon type, rate type, bond type, holding type, investment type, sec type, anlageklasse, gattung,"
        "asset conditional asset cat, security class 1 description"
    ),
    "issuer_type": keys(
        "issuer cat, issuer type, issuer category, sector, industry, issuer conditional issuer cat, sektor, secteur"
    ),
    "in_default": keys("is default, in default, defaulted"),
    "face": keys(
        "current face, current face value, current par, par value, par, par amount, face value, face amount, face,"
        "nominal, nominal amount, nominal value, shares par, shares par value, par shares, shares or principal amount"
    )
    + HEADINGS["notional"]
    + keys(
        "quantity, qty, total amount in issue, amount in issue, amount outstanding, position, shares, units held,"
        "stück nominal, nominal stück, bestand, quantité, outstanding amount, nominalwert"
    ),
    "factor": keys("pool factor, current factor, paydown factor, factor"),
    "indexed_face": keys("total amount including il uplift, inflation adjusted par, adjusted par, indexed face"),
    "uplift": keys("inflation compensation, inflation accretion, inflation uplift"),
    "index_ratio": keys("index ratio, inflation factor, index factor"),
    "value": keys(
        "dirty value, dirty market value, full market value, market value with accrued, market value including accrued,"
        "market value incl accrued, total market value, market value, mkt value, mkt val, market val, mv, fair value,"
        "clean value, clean market value, market value excluding accrued, market value excl accrued, current value,"
        "value, val usd, val, valuation, marktwert, kurswert, valeur de marché, valorisation"
    ),
    "exposure": keys("notional value, notional exposure, exposure, notional market value, notional amt"),
    "price": keys(
        "clean price, price, market price, last price, close price, closing price, mid price, bid price, px, px last,"
        "kurs, cours, prix, precio"
    ),
    "dirty_price": keys("dirty price, full price, gross price, all in price"),
    "accrued": keys("accrued interest, accrued, accrued income, accrued int, stückzinsen, coupon couru"),
    "duration": keys(
        "effective duration, eff duration, eff dur, option adjusted duration, oad, duration, duration to worst,"
        "modified duration to worst, modified duration, mod duration, mod dur, modifizierte duration, sensibilité"
    ),
    "convexity": keys("effective convexity, convexity"),
    "spread_duration": keys("spread duration, spread dur, oasd"),
    "local_currency": keys(
        "market currency, local currency, local ccy, security currency, issue currency, trading currency,"
        "instrument currency, denomination, cur cd, currency conditional cur cd, marktwährung,"
        "devise de marché"
    ),
    "currency": CURRENCY + keys("whg"),
    "base_currency": keys("base currency, base ccy, fund currency, reporting currency, portfolio currency"),
    "fx_rate": keys("fx rate, exchange rate, fx, currency conditional exchange rt, exchange rt, devisenkurs"),
    "accrual_start": keys("accrual date, dated date, interest accrual date, first issue date, issue date"),
    "call_date": keys("next call date, first call date, call date, next call"),
    "call_price": keys("next call price, first call price, call price"),
    "as_of": keys(
        "as of, as of date, as at, as at date, close of business date, cob date, valuation date, report date,"
        "holdings date, holding date, position date, price date, pricing date, rep pd date, record date, stichtag,"
        "date"
    ),
}
AMOUNTS = ("face", "indexed_face", "uplift", "value", "exposure")
COUNTS = keys("quantity, qty, position, shares, units held, bestand, quantité")  # of bonds, or of their face amount
VALUATIONS = ("value", "price", "dirty_price", "duration")
AS_OF_WORDS = re.compile(
    r"\bas (?:of|at)\b|\b(?:valuation|report|holdings?|position|portfolio|cob) date|rep pd date|stichtag|^date\b"
    r"|\b(?:per|au|zum) \d"
)
CURRENCIES = frozenset(
    keys(
        "usd, eur, gbp, jpy, chf, cad, aud, nzd, sek, nok, dkk, sgd, hkd, cny, cnh, krw, ils, pln, czk, huf, mxn, brl,"
        "zar, inr, idr, myr, thb"
    )
)
_QUALIFIERS = {*CURRENCIES, *keys("local, base, in, ccy, years, yrs, m, mm, mn, bn, k, 000, 000s, million, millions")}

_TYPES: dict[Category, str] = {
    "share": r"equit|(?<!treasury )\bstocks?\b|\bshares?\b|common|preferred|warrant|\breits?\b|commodit|^e[cp]$|aktie",
    "cash": r"\bcash\b|margin|^currency$|receivable|payable|liquidit|kasse",
    "fx": r"\bfx\b|currency (?:forward|contract)|forward (?:currency|exchange)|foreign exchange|^dfe$|^forwards?$|"
    r"devisentermin",
    "derivative": r"future|swap|option|derivat|^d(?:ir|cr|co|e|o)$",
    "fund": r"money market|\b(?:mmf|stiv|etfs?|funds?|fonds|repos?|repurchase)\b|^ra$|geldmarkt",
    "mortgage": r"\b(?:[cr]?mbs|abs|cmos?|clos?|tbas?|pools?)\b|mortgage(?! (?:covered|bond))|pass ?thr|securiti[sz]ed|"
    r"asset backed",
    "old_linker": r"linked (?:8|eight) month",
    "linker": r"\btips\b|index ?linked|inflation|linkers?\b|\bcpi\b",
    "floater": r"\bfrns?\b|\bfr ns\b|float|variable",
    "bill": r"\b(?:t ?)?bills?\b|\bstrips?\b|\bzero|\bdiscount|commercial paper|^cp$",
    "callable": r"(?<!non )callable",
    "bond": r"bond|\bnotes?\b|fixed|conventional|treasur|government|govt|gilt|corporate|agenc|muni|debt|^dbt$|"
    r"sovereign|supranational|covered|credit|high yield|debenture|anleihe|renten|obligation|pfandbrief",
}
FUND = re.compile(_TYPES["fund"])
MONEY_MARKET = re.compile(
    r"money market|geldmarkt|\b(?:mmf|stiv|repos?|repurchase)\b|^ra$|(?:liquidity|cash) (?:fund|fnd)"
)
# What a name must say to mean the same: issuers have names such as Cash America and Bill Holdings.
_NAMES: dict[Category, str] = {
    "cash": r"^(?:[a-z]{3} )?cash(?: [a-z]{3})?$|^cash (?:and|at|balance|collateral|account|receiv|equiv)|"
    r"margin balance|^pending activity$|^(?:net )?other assets\b|"
    r"^(?:liquidites?|liquiditat|kontoguthaben|bankguthaben)\b|"
    r"^(?:us dollars?|u s dollars?|euro|pound sterling|japanese yen)$",
    "fx": r"^(?:fx |currency )?(?:forward|fwd) [a-z]{3} ?[a-z]{3}\b|\b(?:fx|currency) (?:forward|fwd)\b|devisentermin",
    "derivative": r"\b(?:fut|futures?|cbt|cme|eurex)\b.*\b(?:mar|jun|sep|dec) ?\d\d|"
    r"\b(?:irs|cdx|swaption|trswap)\b|^f?swp\b",
    "fund": MONEY_MARKET.pattern,
    "mortgage": r"\btba\b|mortpass|pass ?thr|\b(?:pool|remic|cmo|cmbs|clo)\b|(?:mortgage|loan|receivables) trust|"
    r"\b(?:gnma|fnma|fhlmc|umbs|gnma2|g2sf|fncl) (?:ii |i )?\d\d ?yr|"
    r"^(?:fn|fr|fg|gn|g2|gnma|fnma|fhlmc)(?: gold| ii)? (?:[a-z]{2}\d{4}|[a-z]\d{5}|\d{6})\b",
    "old_linker": r"index linked treasury stock",
    "linker": r"\b(?:tips|tii|ukti|ukgi|cpi|(?:oat|btp) ?e?i|dbri)\b|index linked|inflation (?:ind|link|prot)|infl? ix",
    "floater": r"\bfrn\b|\bfloat(?:ing|er)?\b|^tf\b",
    "bill": r"\b(?:t ?|treas(?:ury)? )bills?\b|^(?:uktb|b 0)\b|\bstrips?\b",
}
RANKS = {category: rank for rank, category in enumerate(_TYPES)}
SOVEREIGN = re.compile(
    r"treasur|govern|govt|sovereign|republic|kingdom|commonwealth|confederation|bundes|"
    r"\b(?:gilt|bund|ust|ukt|dbr|oat|btps?|jgb)\b"
)
# Words of bonds that are not plain, and what pricing them as plain does. A stated duration settles it instead.
NOT_PLAIN = {
    re.compile(pattern): doubt
    for pattern, doubt in {
        r"\b(?:var|vrn|fxd frn|fix(?:ed)? to float)\b": "has a variable rate",
        r"\bterm loan\b|\b(?:dd)?tl ?[a-c]?\d?$|^lon$|"
        r"\b(?:bank|leveraged|senior) loans?\b": "is a loan, which may float",
        r"\bmortgage (?:sec|tr|cap|loan)|\b(?:multifamily|fhms|auto (?:owner|receiv\w*|lease|loan)|master trust)\b|"
        r"^(?:fnr|fhr|gnr|fnma|fhlmc|gnma) (?:\d\d|\d{4}) \d+ [a-z]{1,2}\b|"
        r"\b20\d\d [a-z]{0,4}\d{1,3}[a-z]?\d? (?:class |cl )?[a-d]\d?[a-z]?(?: 144a)?$": "looks like a tranche of a "
        "securitisation, which repays early",
        r"\bconvertibles?\b|(?<!uk )\b(?:conv|cvt|cv)\b(?! gilt)": "is convertible, and follows its share",
        r"\bperp(?:etual)?\b|\b(?:at1|coco)\b": "is perpetual, and usually called",
    }.items()
}
ACCOUNT_TYPES = keys("cash, margin, short, financing")  # what brokers head `Type`
US_TREASURY = re.compile(r"\b(?:united states|us|u s) treas")
MUNICIPAL = re.compile(r"^mun$|\bmuni")


def spaced(text: str) -> str:
    return " ".join(words(text))


@lru_cache(maxsize=1024)
def fact_of(name: str) -> list[tuple[str, int]]:
    """The facts that a heading may give, and how far down each one's list of names it is."""
    bare = "".join(word for word in words(name) if word not in _QUALIFIERS)
    for spelling in (key(name), heading(name), bare):
        if found := [(fact, names.index(spelling)) for fact, names in FACTS.items() if spelling in names]:
            return found
    return []


def category_of(type_word: str) -> Category | None:
    text = spaced(type_word)
    return next((category for category, pattern in _TYPES.items() if re.search(pattern, text)), None)


def category_in(description: str) -> Category | None:
    text = spaced(description)
    return next((category for category, pattern in _NAMES.items() if re.search(pattern, text)), None)
