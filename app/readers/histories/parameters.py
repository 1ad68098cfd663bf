"""Curves from a history of Nelson-Siegel or Svensson parameters, which central banks publish in place of rates."""

import re
from dataclasses import replace

import numpy as np

from app.readers.cells.kernels import TEXT
from app.readers.cells.numbers import PER_PERCENT
from app.readers.cells.words import listing, plain, shown
from app.readers.formats.sources import Source
from app.readers.histories.assemble import check_cells
from app.readers.histories.columns import is_value_heading
from app.readers.histories.tables import Table
from app.readers.options import DEFAULT_NAME, ReadOptions
from app.readers.rows import LEFT, TOP
from app.store.dataset import Dataset, QuotedCurve
from models.arrays import Dates, Matrix, Vector
from models.errors import InputError
from models.factors.loadings import curvature, slope

TENORS = np.array([0.25, 0.5, 0.75, 1, 1.5, *range(2, 31)], float)
FEWEST = 4  # Nelson and Siegel's

_PARAMETER = re.compile(r"(?<![a-z\d])(?:(beta|b|β)[ _]?([0-4])|(?:tau|τ)[ _]?([12])?|t([12]))(?![a-z\d])")


def parameter_table(table: Table, options: ReadOptions) -> tuple[Table, ReadOptions] | None:
    """The table and options that read each parameter as a series of its own name, if it holds parameters."""
    as_series = options.model_copy(update={"kind": "series", "curve": None, "quote": "zero"})
    header = max([table.header, *table.stacked], key=lambda row: (_count(row), -"".join(row).count(" ")))
    if _count(header) >= FEWEST:
        merged = [new if _PARAMETER.search(plain(new)) else old for old, new in zip(table.header, header, strict=True)]
        stacked = [row for row in (table.header, *table.stacked) if row is not header]
        return replace(table, header=merged, stacked=stacked), as_series
    sample = np.unique(np.linspace(0, table.body.height - 1, 10 * TOP).astype(np.int64))
    sample = np.union1d(sample, np.arange(min(TOP, table.body.height)))
    for column in np.flatnonzero((table.body.forms[sample, :LEFT] == TEXT).any(axis=0)).tolist():
        if table.header[column] and _count(table.body.distinct(column, sample)[0]) >= FEWEST:
            values = options.columns or next(filter(is_value_heading, table.header), None)
            return table, as_series.model_copy(update={"name_column": table.header[column], "columns": values})
    return None


def _count(texts: list[str]) -> int:
    return len({text for text in texts if _PARAMETER.search(plain(text))})


def curves_from(source: Source, parameters: Dataset, options: ReadOptions, max_cells: int) -> Dataset | None:
    """A curve for each set of parameters among the series, or None if they hold none."""
    sets: dict[str, dict[str, Vector]] = {}
    for name, values in parameters.series.items():
        if found := list(_PARAMETER.finditer(folded := plain(name))):
            last, spelled = found[-1], name if len(folded) == len(name) else folded
            symbol = f"beta{last[2]}" if last[1] else f"tau{last[3] or last[4] or 1}"
            for match in reversed(found):
                spelled = spelled[: match.start()] + spelled[match.end() :]
            sets.setdefault(spelled, {})[symbol] = values
    if not sets:
        return None
    if options.quote != "zero" and "quote" in options.model_fields_set:
        raise InputError(
            f"The file holds a model's parameters, which give zero rates. Leave out quote={options.quote}."
        )
    check_cells(len(sets) * len(TENORS) * len(parameters.dates), max_cells)
    is_bundesbank = any(text.startswith(("BBSIS.", "BBK01.")) for text in source.grid.row(0, LEFT))
    compounding = options.compounding or ("annual" if is_bundesbank else "continuous")
    names = _names(list(sets), options)
    rates = [_rates(name, own, parameters.dates) for name, own in zip(names, sets.values(), strict=True)]
    valued = ~np.isnan(rates).all(axis=(0, 2))
    if not valued.any():
        raise InputError("No date has all of the model's parameters. Export them again.")
    if (short := np.isnan(rates).any(axis=(0, 2)) & (len(sets) == 1)).any():
        source.warn("empty_dates", f"Dates that lack a parameter were left out: {listing(parameters.dates[short], 3)}.")
    source.layout.quote, source.layout.converted_from = "zero", "parameters"
    source.warn(
        "converted_to_zero",
        f"The values are a Nelson-Siegel or Svensson model's parameters, with betas in {parameters.unit} and taus in "
        f"years. They were stored as its zero rates from 3M to 30Y, with {compounding} compounding. Set compounding "
        "if the publisher's differs.",
    )
    scale = 1 / PER_PERCENT[parameters.unit]
    curves = {
        name: QuotedCurve(TENORS, scale * values[valued], "zero", compounding, options.currency)
        for name, values in zip(names, rates, strict=True)
    }
    return Dataset("curves", parameters.dates[valued], parameters.unit, curves)


def _names(labels: list[str], options: ReadOptions) -> list[str]:
    """What tells the sets apart: `G_N_A` and `G_N_C` of the ECB's two."""
    if len(labels) == 1:
        return [options.curve or DEFAULT_NAME]
    if "curve" in options.model_fields_set:
        raise InputError("curve names a file's only curve, and this file holds several. Leave it out.")
    parts = [re.split(r"[.,\s]+", label.strip("_.,- ")) for label in labels]
    shared = set.intersection(*map(set, parts))
    names = [" ".join(word for word in part if word not in shared)[:100] for part in parts]
    return names if all(names) and len(set(names)) == len(names) else [label[:200] or DEFAULT_NAME for label in labels]


def _rates(name: str, known: dict[str, Vector], dates: Dates) -> Matrix:
    if "beta0" not in known and "beta3" in known and ("beta4" in known) == ("tau2" in known):  # counted from 1
        known = {f"beta{int(each[-1]) - 1}" if each.startswith("beta") else each: known[each] for each in known}
    if "tau2" not in known and "beta3" in known and not np.nan_to_num(known["beta3"]).any():
        known = {each: values for each, values in known.items() if each != "beta3"}
    needed = ["beta0", "beta1", "beta2", "tau1"] + ["beta3", "tau2"] * ("beta3" in known or "tau2" in known)
    if set(needed) != set(known):
        raise InputError(
            f"The parameters of {shown(name)} are {listing(known)}, and the model's are {listing(needed)}. Export "
            "them all, or label yours, as in columns=LEVEL=beta0."
        )
    # Publishers mark the years of the simpler model with a second hump of 0.
    humps = [("beta2", "tau1"), ("beta3", "tau2")][: 1 + ("beta3" in known)]
    rates = np.repeat(known["beta0"][:, None], len(TENORS), axis=1)
    for beta, tau, loading in [("beta1", "tau1", slope), *((*hump, curvature) for hump in humps)]:
        used = known[beta] != 0
        if (wrong := used & (known[tau] <= 0)).any():
            raise InputError(f"{tau} is {known[tau][wrong][0]:g} on {dates[wrong][0]}, and must be above 0 years.")
        rates[used] += known[beta][used, None] * loading(TENORS / known[tau][used, None], 1.0)
    return rates
