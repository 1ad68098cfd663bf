"""Callable bonds, inflation bonds and sensitivities through time."""

from dataclasses import replace

import numpy as np

from models.arrays import Index, Mask, Vector, sums
from models.curves.interpolation import SAME_TENOR
from models.market import Market
from models.pricing.bonds.callable import CallablePricer
from models.pricing.bonds.linkers import LinkerPricer
from models.pricing.bonds.sensitivity import SensitivityPricer
from models.pricing.flows import Cashflows, FixedFlows, by_key
from models.pricing.ledger import Ledger, accreting
from models.projection.paths import Paths
from models.risk.ageing import Ageing, Price, ledgers_of
from models.shocks.scenarios import concatenate


class CallableAgeing(Ageing):
    """A bond ends on the first exercise date when its value, on the path's market of that day, passes the strike."""

    def __init__(self, pricer: CallablePricer, straight: list[Ledger]) -> None:
        """`straight` is what the bonds pay if they run to maturity."""
        self._pricer, self._straight, self._count = pricer, straight, pricer.values.size
        self._known: tuple[Paths, float, Vector, Vector] | None = None

    def _kept(self, path: Paths, now: Vector) -> Vector:
        """What a unit of each bond is worth at its own time, if it goes on."""
        terms = self._pricer.terms.later(now)
        if terms.readings and path.routes[0].moves.surfaces:
            times, column = np.unique(np.where(np.isinf(now), 0.0, now), return_inverse=True)
            moved = terms.volatilities(concatenate([path.routes[0].scenarios(when) for when in times.tolist()]))
            terms = replace(terms, volatility=moved[np.arange(now.size), column])
        return CallablePricer(
            path.market, terms, rates=lambda name, bond, time: path.rates(name, now[bond], time)[0]
        ).unit_values

    def _endings(self, path: Paths, until: float) -> tuple[Vector, Vector]:
        """When each bond ends, or inf if it outlasts `until`; and its strike, for a unit of notional."""
        if self._known is None or self._known[0] is not path or self._known[1] < until:
            options = self._pricer.terms.exercises
            ended, strike = np.full(self._count, np.inf), np.zeros(self._count)
            ahead = options.time <= until + SAME_TENOR
            while ahead.any():
                now = np.full(self._count, np.inf)
                np.minimum.at(now, options.bond[ahead], options.time[ahead])
                due = ahead & (options.time <= now[options.bond] + SAME_TENOR)
                taken = due & (options.side * (options.strike - self._kept(path, now)[options.bond]) > 0)
                ended[options.bond[taken]], strike[options.bond[taken]] = options.time[taken], options.strike[taken]
                ahead &= ~due & np.isinf(ended[options.bond])
            self._known = path, until, ended, strike
        _, _, ended, strike = self._known
        return np.where(ended <= until + SAME_TENOR, ended, np.inf), strike

    def ledgers(self, path: Paths, until: float) -> list[Ledger]:
        """The period in which a bond ends repays its balance, and the rest of the strike counts as interest."""
        (ended, strike), terms, cut = self._endings(path, until), self._pricer.terms, []
        for ledger in self._straight:
            late = ledger.payment > ended[ledger.position] + SAME_TENOR
            last = late & ~np.append(False, late[:-1] & (np.diff(ledger.position) == 0))
            ledger, last = ledger.take(~late | last), last[~late | last]
            when, size = ended[ledger.position], terms.size / (1.0 if ledger.carry is None else ledger.carry)
            cut.append(
                replace(
                    ledger,
                    start=np.minimum(ledger.start, when),
                    end=np.minimum(ledger.end, when),
                    payment=np.minimum(ledger.payment, when),
                    repaid=np.where(last, ledger.balance, ledger.repaid),
                    interest=np.where(last, (strike * size)[ledger.position] - ledger.balance, ledger.interest),
                )
            )
        return cut

    def remaining(self, path: Paths, years: float) -> Price:
        left = self._pricer.terms.later(np.where(np.isinf(self._endings(path, years)[0]), years, np.inf))
        return lambda market: CallablePricer(market, left.on(market))


class LinkerAgeing(Ageing):
    """The price index grows at the path's overnight breakeven rate: its nominal rate less its real one.

    A bond that has only a price keeps the breakeven that the price implies, which is minus its spread.
    """

    def __init__(self, pricer: LinkerPricer, on_real_curve: Mask, least: Vector) -> None:
        """`least` is the lowest share of today's indexed principal that each bond may repay."""
        assert pricer.flows.quotes is not None
        self._pricer, self._apart, self._least, self._spread = pricer, on_real_curve, least, pricer.flows.quotes.spread
        self._real = ledgers_of(pricer.market, pricer.flows, self._spread, pricer.exchange_rates)

    def depends_on(self, market: Market) -> set[str]:
        return self._pricer.curves | set(self._pricer.floors.nominal_curves.values)

    def _inflation(self, path: Paths, position: Index, time: Vector) -> Vector:
        logs, floors = -self._spread[position] * time * ~self._apart[position], self._pricer.floors
        for curves, sign in ((floors.nominal_curves, 1), (floors.real_curves, -1)) if self._apart.any() else ():
            for name, rows in by_key(curves, position):
                logs[rows] += sign * path.rolled(name, time[rows])[0]
        return np.exp(logs)

    def ledgers(self, path: Paths, until: float) -> list[Ledger]:
        """The balance stays as indexed today. Its further indexation is interest, which is paid with it."""
        ledgers, margin = [], self._spread * self._apart
        for real in self._real:
            assert real.renewal is not None
            growth, rows = self._inflation(path, real.position, real.payment), np.flatnonzero(real.repaid)
            coupons = replace(real, interest=real.interest * growth, renewal=replace(real.renewal, margin=margin))
            position, principal = real.position[rows], real.repaid[rows]
            repaid = principal * np.maximum(growth[rows], self._least[position])
            uplift = accreting(real.curve, position, real.payment[rows], repaid, principal, margin)
            ledgers += [coupons, replace(uplift, repaid=0 * principal, renewal=None)]
        return [own for ledger in ledgers for own in ledger.split(self._pricer.floors.nominal_curves)]

    def remaining(self, path: Paths, years: float) -> Price:
        pricer, count = self._pricer, self._spread.size
        held = np.exp(self._spread * years)
        grown, flows = held * self._inflation(path, np.arange(count), np.full(count, years)), Cashflows(np.zeros(count))
        for part in pricer.flows.fixed:
            due = part.time > years + SAME_TENOR
            position = part.position[due]
            flows.fixed.append(
                FixedFlows(part.curve, position, part.time[due] - years, part.amount[due] * grown[position])
            )
        floors = pricer.floors
        par = floors.par * np.where(self._apart, held, 1.0) * (floors.time > years + SAME_TENOR)
        floors = replace(floors, time=floors.time - years, indexed=floors.indexed * grown, par=par)
        return lambda market: LinkerPricer(market, flows, floors, pricer.exchange_rates)


class SensitivityAgeing(Ageing):
    """As a fund that keeps its durations: it earns today's rates at their tenors, and does not roll down."""

    def __init__(self, pricer: SensitivityPricer) -> None:
        self._pricer, terms = pricer, pricer.terms
        rates = np.zeros(terms.tenor.size)
        for code, name in enumerate(terms.curves):
            rows = terms.curve[terms.position] == code
            rates[rows] = pricer.market.curves[name].at(terms.tenor[rows])
        self._rates = sums(terms.position, terms.share * rates, pricer.values.size)

    def ledgers(self, path: Paths, until: float) -> list[Ledger]:
        return []

    def remaining(self, path: Paths, years: float) -> Price:
        return lambda market: self._pricer.grown(market, np.exp(years * self._rates))
