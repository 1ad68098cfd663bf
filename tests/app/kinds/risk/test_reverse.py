from itertools import pairwise

import numpy as np
import pytest

from app.engine.context import Context
from app.engine.market import MarketSpec, build_market
from app.engine.portfolio.book import build_book
from app.engine.portfolio.spec import PortfolioSpec
from models.factors.loadings import FactorModel
from models.shocks.scenarios import Move, Scenarios
from tests.app.kinds.risk.books import SURFACE, TENORS, book, column, curve, market, swaption, worth, zero
from tests.service import codes

DATES = np.busday_offset("2024-03-15", np.arange(-599, 1))
TWO = market(curves={"USD": curve(), "OIS": curve(rates=[2.9, 3.1, 3.4, 3.9, 4.3, 4.5])})
EXAMPLES = {"market": {"dataset": "example-curves"}, "portfolio": "example-portfolio"}


@pytest.fixture(scope="module")
def levels():
    """Two curves' rates in percent, side by side."""
    random = np.random.default_rng(7)
    loadings = np.tile(FactorModel.standard("nelson_siegel").loadings(np.array(TENORS)), (2, 1))
    steps = random.normal(0, 0.06, (DATES.size, 3)) @ loadings.T + random.normal(0, 0.015, (DATES.size, 12))
    return 4 + steps.cumsum(axis=0)


@pytest.fixture(scope="module")
def history(api, levels):
    return api.upload_arrays(DATES, curves={"USD": (TENORS, levels[:, :6]), "OIS": (TENORS, levels[:, 6:])})["id"]


def changes(levels, horizon):
    return (levels[horizon:] - levels[:-horizon]) / 100


def reverse(api, **request):
    return api.job("analyses", {"kind": "reverse_stress"} | request)


def shifts(result):
    return np.concatenate([move["shifts_bp"] for move in result["shock"]["moves"].values()]) * 1e-4


def stored_pnl(api, job):
    stored = api.job("scenario-sets", {"market": job["request"]["market"], "shocks": [job["result"]["shock"]]})
    run = api.job("runs", {"scenario_set": stored["id"], "portfolio": job["request"]["portfolio"]})
    return run["result"]["summary"]["worst"]["pnl"]


def test_one_payment_has_an_exact_closed_form(api, history, levels):
    covariance = np.cov(changes(levels, 10)[:, :6].T)
    deviation = covariance[4, 4] ** 0.5
    loss = -worth(10) * np.expm1(-10 * 3 * deviation)
    for goal in ({"mahalanobis": 3}, {"loss": loss}):
        job = reverse(api, market=market(), portfolio=book(zero(10)), dataset=history, horizon=10, **goal)
        result = job["result"]
        assert (result["pnl"], result["mahalanobis"]) == pytest.approx((-loss, 3), rel=1e-8)
        assert shifts(result) == pytest.approx(3 * covariance[4] / deviation, abs=1e-8)
        assert result["converged"] and codes(job) == []
    frontier = api.table(job, "frontier")
    wanted = -worth(10) * np.expm1(-10 * column(frontier, "mahalanobis") * deviation)
    assert column(frontier, "worst_loss") == pytest.approx(wanted, rel=1e-7)


def test_a_book_on_two_curves_has_the_linear_closed_form_for_small_moves(api, history, levels):
    notionals = np.random.default_rng(1).normal(0, 1e7, 12) / np.tile(TENORS, 2)
    places = [(name, years) for name in TWO["curves"] for years in TENORS]
    held = book(*(zero(years, amount, curve=name) for (name, years), amount in zip(places, notionals, strict=True)))
    rates, times = np.concatenate([one["rates"] for one in TWO["curves"].values()]) / 100, np.tile(TENORS, 2)
    slope, covariance = times * notionals * np.exp(-rates * times), np.cov(changes(levels, 1).T)
    deviation = (slope @ covariance @ slope) ** 0.5
    result = reverse(api, market=TWO, portfolio=held, dataset=history, horizon=1, mahalanobis=0.001)["result"]
    assert result["pnl"] == pytest.approx(-0.001 * deviation, rel=2e-5)
    assert shifts(result) == pytest.approx(0.001 * covariance @ slope / deviation, abs=1e-10)


SOLD_OPTIONS = book(swaption("pay_fixed", -3e7, 5.3), swaption("receive_fixed", -6e7, 3.7), zero(5, 2e6), zero(30, 3e5))
BARBELL = book(zero(2, 3e7), zero(30, 1.2e7), zero(10, -2.1e7))


@pytest.mark.parametrize(("held", "floor_pct"), [(SOLD_OPTIONS, None), (SOLD_OPTIONS, 2.6), (BARBELL, None)])
def test_it_beats_a_dense_random_search_on_a_convex_book(api, history, levels, held, floor_pct):
    today = market(surfaces={"S": SURFACE})
    request = {"market": today, "portfolio": held, "dataset": history, "horizon": 60}
    request["constraints"] = None if floor_pct is None else {"floor_pct": floor_pct}
    job = reverse(api, **request, mahalanobis=3)
    result, covariance = job["result"], np.cov(changes(levels, 60)[:, :6].T)

    random = np.random.default_rng(2)
    points = random.standard_normal((100_000, 6))
    distances = 3 * np.minimum(random.uniform(0, 2, len(points)), 1) ** (1 / 6)  # half of them on the rim
    moves = (points * (distances / np.linalg.norm(points, axis=1))[:, None]) @ np.linalg.cholesky(covariance).T
    rates = np.array(today["curves"]["USD"]["rates"]) / 100
    allowed = (rates + moves >= (floor_pct or -100) / 100).all(axis=1)
    context = Context(None, api.settings)
    priced = build_book(PortfolioSpec(**held), build_market(MarketSpec(**today), context), context)
    pnl = priced.pnl(Scenarios([""] * allowed.sum(), {"USD": Move(np.array(TENORS), moves[allowed])}))
    print(f"\nsearch {-result['pnl']:,.0f} in {result['valuations']:,}; random {-pnl.min():,.0f} in {pnl.size:,}")

    assert result["converged"] and result["pnl"] < pnl.min() < 0
    assert shifts(result) @ np.linalg.solve(covariance, shifts(result)) <= 9 + 1e-7
    assert (rates + shifts(result)).min() >= (floor_pct or -100) / 100 - 1e-11
    assert stored_pnl(api, job) == pytest.approx(result["pnl"], rel=1e-12)
    target = -0.8 * pnl.min()
    nearest = reverse(api, **request, loss=target)["result"]
    assert nearest["converged"] and nearest["pnl"] == pytest.approx(-target, rel=1e-8)
    assert nearest["mahalanobis"] < distances[allowed][pnl <= -target].min()


def test_an_order_between_curves_binds(api, history):
    basis = book(zero(10, -1e6, curve="USD"), zero(10, curve="OIS"))
    request = {"market": TWO, "portfolio": basis, "dataset": history, "horizon": 20, "mahalanobis": 4}
    free = reverse(api, **request)["result"]
    bound = reverse(api, **request, constraints={"order": [{"lower": "OIS", "upper": "USD"}]})["result"]
    assert (shifts(free)[6:] - shifts(free)[:6]).max() > 0.002
    assert (shifts(bound)[6:] - shifts(bound)[:6]).max() == pytest.approx(0.001, abs=1e-10)
    assert bound["binding"][0]["curves"] == ["OIS", "USD"] and 10 in bound["binding"][0]["tenors"]
    assert free["pnl"] < bound["pnl"] < 0 and free["binding"] == []


def test_a_level_and_the_nearest_dates(api, history, levels):
    job = reverse(api, market=TWO, portfolio=book(zero(5, curve="USD")), dataset=history, horizon=10, level=0.95)
    result, past = job["result"], changes(levels, 10)[:, :6]
    distances = np.sqrt((past @ np.linalg.inv(np.cov(past.T)) * past).sum(axis=1))
    assert list(result["shock"]["moves"]) == ["USD"]
    assert result["mahalanobis"] == pytest.approx(np.quantile(distances, 0.95, method="inverted_cdf"))
    assert result["distribution"]["share_further"] == pytest.approx(0.05, abs=0.002)
    gaps = np.sqrt(((past - shifts(result)) ** 2).mean(axis=1))
    row, first = gaps.argmin(), result["nearest"][0]
    assert (first["start"], first["end"]) == (str(DATES[row]), str(DATES[row + 10]))
    wanted = gaps[row] * 1e4, distances[row], worth(5) * np.expm1(-5 * past[row, 3])
    assert (first["rmse_bp"], first["mahalanobis"], first["pnl"]) == pytest.approx(wanted)
    spans = sorted((one["start"], one["end"]) for one in result["nearest"])
    assert len(spans) == 5 and all(one[1] <= other[0] for one, other in pairwise(spans))
    assert column(api.table(job, "attribution"), "pnl").sum() == pytest.approx(result["pnl"])


def test_a_factors_fit_gives_moves_of_its_factors(api, history, levels):
    fit = api.job("fits", {"kind": "factors", "dataset": history})
    held = book(zero(10))
    result = reverse(api, market=market(), portfolio=held, fit=fit["id"], horizon=5, mahalanobis=2)["result"]
    loadings = FactorModel.standard("nelson_siegel").loadings(np.array(TENORS))
    fitted = changes(levels, 5)[:, :6] @ loadings @ np.linalg.pinv(loadings)
    assert result["distribution"]["dimensions"] == 3
    assert result["pnl"] == pytest.approx(worth(10) * np.expm1(-10 * 2 * fitted[:, 4].std(ddof=1)))
    assert len(result["nearest"]) == 5


def test_simulated_draws_are_centred_on_their_mean_and_compared_with_the_fits_history(api):
    shock = {"kind": "simulated", "fit": "example-dns", "horizon": 20, "paths": 500}
    held = book(zero(10, curve="USD"))
    job = reverse(api, market=EXAMPLES["market"], portfolio=held, shock=shock, mahalanobis=2.5)
    answer = api.stress(EXAMPLES["market"], [shock], held)
    value = answer["base"]["value"]
    logs = np.log1p(column(answer["scenarios"], "pnl") / value)
    assert job["result"]["pnl"] == pytest.approx(value * np.expm1(logs.mean() - 2.5 * logs.std(ddof=1)))
    assert len(job["result"]["nearest"]) == 5
    assert stored_pnl(api, job) == pytest.approx(job["result"]["pnl"], rel=1e-12)


def test_linked_volatilities_move_too_and_are_stored_with_the_scenario(api):
    today = EXAMPLES["market"] | {"more_datasets": ["example-swaption-vols"]}
    shock = {"kind": "historical", "dataset": "example-curves", "horizon": 10}
    request = {"market": today, "portfolio": book(swaption("pay_fixed", -1e7, expiry="1Y")), "mahalanobis": 3}
    assert "surface_not_shocked" in codes(reverse(api, **request, shock=shock | {"more_datasets": []}))
    assert abs(reverse(api, **request, shock=shock)["result"]["attribution"]["by_factor"]["volatility"]) > 100
    job = reverse(api, **request, shock=shock | {"linked": [{"fit": "example-surface"}]})
    assert abs(job["result"]["attribution"]["by_factor"]["volatility"]) > 100
    assert stored_pnl(api, job) == pytest.approx(job["result"]["pnl"], rel=1e-12)


def test_the_same_request_gives_the_same_numbers(api):
    request = EXAMPLES | {"dataset": "example-curves", "horizon": "1M", "loss": 1e6, "components": 3}
    first, second = (reverse(api, **request)["result"] for _ in range(2))
    assert first == second and 0.95 < first["distribution"]["explained_variance"] < 1


def test_a_book_that_cannot_lose(api, history):
    job = reverse(api, market=market(), portfolio=book(zero(5), zero(5, -1e6)), dataset=history, horizon=1, level=0.9)
    assert job["result"]["pnl"] == 0 and codes(job) == ["no_loss"]


def test_treasuries_and_swaps_under_the_papers_constraints(api):
    dataset = api.upload_real("tidy/usd_treasury_swap_daily.csv", quote="par", currency="USD")["id"]
    today = {"dataset": dataset, "as_of": "2012-09-28"}
    held = book(zero(10, -2e7, curve="SWAP"), zero(5, 1e7, curve="UST"), zero(30, -2e6, curve="UST"))
    constraints = {"floor_pct": 0, "forward_floor_pct": 0, "order": [{"lower": "UST", "upper": "SWAP"}]}
    request = {"dataset": dataset, "horizon": "6M", "end": "2012-09-28", "constraints": constraints}
    job = reverse(api, market=today, portfolio=held, mahalanobis=4, **request)
    assert job["result"]["converged"] and job["result"]["binding"] and "base_breaks_constraint" in codes(job)
    checked = api.stress(today, [job["result"]["shock"] | {"constraints": constraints}], held)
    assert "constraints_bound" not in codes(checked)
    assert checked["scenarios"][0]["pnl"] == pytest.approx(job["result"]["pnl"], rel=1e-12)
    again = reverse(api, market=today, portfolio=held, loss=-job["result"]["pnl"], **request)["result"]
    assert again["converged"] and again["mahalanobis"] == pytest.approx(4, rel=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"loss": 1}, "exactly one of mahalanobis"),
        ({"horizon": None}, "needs a horizon"),
        ({"dataset": None}, "give one of dataset, fit and shock"),
        ({"mahalanobis": None, "loss": 1e12}, "the worst found loses"),
        ({"mahalanobis": None, "level": 0.9999}, "holds less than one"),
        ({"curves": ["EUR"]}, "names none that the book uses"),
        ({"curves": ["JPY"]}, "no curve 'JPY'"),
        ({"sources": {"USD": "UST"}}, "no curve for USD"),
        ({"start": "2024-03-01", "horizon": 5}, "too few for a covariance"),
        ({"shock": {"kind": "irrbb"}}, "not equally likely draws"),
        ({"dataset": None, "fit": "example-dns"}, "give a `simulated` shock"),
        ({"constraints": {"floor_pct": 9, "base_breach": "enforce"}}, "beyond the 3 allowed"),
    ],
)
def test_refusals(api, change, message):
    request = EXAMPLES | {"kind": "reverse_stress", "dataset": "example-curves", "horizon": 10, "mahalanobis": 3}
    assert message in api.failure("analyses", request | change)
