import numpy as np
import pytest
import QuantLib as ql

from tests import quantlib_projection as plain
from tests.app.kinds.risk.projection.support import by_step, project

MONTHS = 14


@pytest.fixture(autouse=True)
def _clean_quantlib():
    today = ql.Settings.instance().evaluationDate
    yield
    ql.Settings.instance().evaluationDate = today
    ql.IndexManager.instance().clearHistories()


@pytest.mark.parametrize(("seed", "balance_sheet"), [(1, "constant"), (2, "run_off")])
def test_income_cash_and_value_meet_a_plain_loop_at_every_step(api, seed, balance_sheet):
    random, positions = np.random.default_rng(seed), plain.random_book(18, seed)
    paths = [plain.Path(random.normal(0, 150, plain.DAYS.size), over) for over in (0.0, 0.75)]
    requests = [path.request() for path in paths]
    job = project(api, positions, requests, plain.MARKET, horizon=f"{MONTHS}M", balance_sheet=balance_sheet)
    ours = np.array([by_step(api, job, name) for name in ("income", "cash", "value")])
    size, handle = sum(one["notional"] for one in positions), ql.RelinkableYieldTermStructureHandle()
    for row, path in enumerate([plain.HELD, *paths]):
        indices = plain.fixings(path, MONTHS, handle)
        theirs = plain.project(positions, path, MONTHS, balance_sheet == "constant", indices, handle)
        assert ours[:, row] == pytest.approx(theirs, abs=1e-10 * size)
