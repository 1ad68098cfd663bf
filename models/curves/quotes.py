"""A history as it was quoted, with the rule that turns its quotes into zero rates."""

from dataclasses import dataclass, replace

from models.arrays import Dates, Matrix
from models.curves.bootstrap import NoSolution, ParConvention, bootstrap
from models.curves.compounding import PERIODS_PER_YEAR, Compounding, to_continuous
from models.curves.history import History
from models.curves.interpolation import Interpolation
from models.errors import InputError


def coupon_frequency(compounding: Compounding) -> int:
    """How often a par instrument pays."""
    if compounding not in PERIODS_PER_YEAR:
        raise InputError(
            f"Par rates cannot have {compounding} compounding: it is their coupon frequency. "
            f"Use one of {', '.join(PERIODS_PER_YEAR)}."
        )
    return PERIODS_PER_YEAR[compounding]


@dataclass(frozen=True)
class QuoteHistory:
    """Its par instruments have times and no dates, so that no weekend or holiday shows as a change of rates."""

    name: str
    quotes: History
    compounding: Compounding = "continuous"
    par: bool = False
    convention: ParConvention = ParConvention()  # noqa: RUF009 (it is frozen); `compounding` gives its frequency
    interpolation: Interpolation = "linear_zero"

    def convert(self, dates: Dates, quotes: Matrix) -> Matrix:
        """Continuously compounded zero rates for rows of quotes on this history's tenors."""
        if not self.par:
            return to_continuous(self.quotes.tenors, quotes, self.compounding)
        convention = replace(self.convention, frequency=coupon_frequency(self.compounding))
        try:
            return bootstrap(self.quotes.tenors, quotes, convention, interpolation=self.interpolation)
        except NoSolution as failure:
            raise InputError(f"Curve {self.name!r} on {dates[failure.index]}: {failure}") from failure

    def zeros(self) -> History:
        return History(self.quotes.dates, self.quotes.tenors, self.convert(self.quotes.dates, self.quotes.rates))
