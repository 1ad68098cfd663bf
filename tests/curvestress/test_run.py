"""`curvestress run`, called in this process; the guide's test runs it as a command."""

import json
import logging

import pytest

from app.engine import registry
from app.settings import Settings
from curvestress.cli import parser
from curvestress.run.shocks import completed
from models.errors import InputError
from tests import realdata

TREASURY = "Date,3 Mo,6 Mo,1 Yr,2 Yr,3 Yr,5 Yr,7 Yr,10 Yr\n" + "".join(
    f"2024-03-{day},{','.join(str(round(rate + day / 100, 2)) for rate in (5.2, 5.1, 4.8, 4.5, 4.3, 4.2, 4.1, 4.0))}\n"
    for day in (13, 14, 15, 18)
)
FILES = {
    "ust.csv": TREASURY,
    "bund.csv": "date,1Y,10Y\n2024-03-14,3.1,2.4\n2024-03-15,3.2,2.5\n2024-03-18,3.3,2.4\n",
    "fx.csv": "Date,USD,GBP\n2024-03-14,1.05,0.85\n2024-03-15,1.1,0.86\n2024-03-18,1.21,0.87\n",
    "book.csv": "id,currency,notional,coupon,maturity\na,USD,1000000,4,2031-02-15\n",
    "both.csv": "id,curve,currency,notional,coupon,maturity\na,USD,USD,1e6,4,2031-02-15\nb,EUR,EUR,2e6,2,2030-02-15\n",
    "bad.csv": "id,notional,coupon,maturity\na,1e6,x,2031-02-15\nb,1e6,4,never\n",
}
PLAIN = "--curves ust.csv --portfolio book.csv"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Gives the exit status or message, the run, and what was printed."""
    monkeypatch.chdir(tmp_path)
    for name, content in FILES.items():
        (tmp_path / name).write_text(content)

    def call(flags, *more):
        level, status, saved = logging.getLogger("curvestress").level, 0, tmp_path / "run.json"
        saved.unlink(missing_ok=True)
        try:
            arguments = parser().parse_args(["run", *flags.split(), *map(str, more), "--report", str(saved)])
            arguments.run(arguments, Settings(home=tmp_path / "home", database_url="postgresql://unused/never"))
        except SystemExit as stop:
            status = stop.code
        logging.getLogger("curvestress").setLevel(level)
        assert not (tmp_path / "home").exists()
        return status, json.loads(saved.read_text()) if saved.exists() else None, capsys.readouterr()

    return call


def test_it_gives_the_services_numbers(run, api, tmp_path):
    status, job, said = run(f"{PLAIN} --report out.csv", "--shock", "irrbb", "--shock", "parallel")
    dataset = api.upload(TREASURY, currency="USD")["id"]
    book = api.post("/v1/portfolios", content=FILES["book.csv"]).json()["id"]
    expected = api.stress({"dataset": dataset}, job["request"]["shocks"], book)
    assert (status, job["result"]["base"]["value"]) == (0, expected["base"]["value"])
    assert job["result"]["summary"]["worst_scenarios"] == expected["summary"]["worst_scenarios"]
    assert f"{expected['summary']['worst']['pnl']:,.0f}" in said.out
    assert "par yields" in said.err and '"shift_bp"' in said.err and "VaR" not in said.out
    assert len((tmp_path / "out.csv").read_text().splitlines()) == 1 + 7


def test_curves_and_exchange_rates_move_together(run):
    flags = "--curves ust.csv --curves EUR=bund.csv --fx fx.csv --portfolio both.csv --currency usd"
    status, job, _ = run(flags, "--as-of", "2024-03-15", "--shock", '{"kind": "historical", "horizon": 1}')
    assert status == 0
    assert job["request"]["market"]["fx"] == {"EUR": pytest.approx(1.1)}
    _, still, _ = run(flags.replace("fx.csv", "EUR=1.1"), "--as-of", "2024-03-15", "--shock", "irrbb")
    assert job["result"]["base"]["value"] == pytest.approx(still["result"]["base"]["value"])
    best = job["result"]["summary"]["best"]
    assert best["name"].endswith("03-18") and 190_000 < best["pnl"] < 240_000  # 10% of 2m euros, and a little on rates


@pytest.mark.parametrize(("day", "valued_on"), [("2024-03-14", "2024-03-14"), ("2024-03-17", "2024-03-15")])
def test_the_market_is_of_the_books_date(run, day, valued_on):
    assert run(f"{PLAIN} --option as_of={day}")[1]["result"]["base"]["as_of"] == valued_on


def test_a_published_fund_meets_its_own_value_and_the_page_says_how_its_files_were_read(run, tmp_path):
    curves = [realdata.path(f"raw/us_treasury_{name}.csv") for name in ("par_1990-2021", "real_yields_2003-2023")]
    book = realdata.path("holdings/ishares_us_TIP.csv")
    status, job, said = run("--report out.html", "--curves", curves[0], "--curves", curves[1], "--portfolio", book)
    assert status == 0
    base = job["result"]["base"]
    assert (base["as_of"], sorted(base["curves"])) == ("2021-12-31", ["USD", "real"])
    assert base["value"] == pytest.approx(38_887_257_706, rel=1e-3)
    assert 1e4 * base["dv01"] / base["value"] == pytest.approx(7.516, rel=0.03)
    assert "38,887,257,706  duration 7.52" in said.out
    assert "read as par yields" in (tmp_path / "out.html").read_text()


def test_an_option_goes_to_its_file(run):
    def rate(flags):
        return run(flags)[1]["result"]["base"]["curves"]["USD"]["rates"][-1]

    assert rate(f"{PLAIN} --option quote=zero") == pytest.approx(4.18)


def test_a_broken_limit_has_its_own_status(run):
    assert run(f"{PLAIN} --max-loss 1000")[0] == 3
    status, _, said = run(f"{PLAIN} --quiet --max-loss 1e6", "--shock", '{"kind": "irrbb", "tier1_capital": 1e5}')
    assert (status, "so an outlier" in said.out, "Read " in said.err) == (3, True, False)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--curves ust.csv --portfolio bad.csv", "Row 3, column maturity"),
        ("--curves ust.csv --curves EUR=bund.csv --portfolio both.csv", "--currency USD"),
        (f"{PLAIN} --curves bund.csv --option unit=percent", "name each"),
        (f"{PLAIN} --option colour=red", "no option 'colour'"),
        (f"{PLAIN} --option quote=real", "--option quote"),
        (f"{PLAIN} --shock paralel", "did you mean parallel"),
        (f"{PLAIN} --as-of 2024-03-16", "no values on 2024-03-16"),
        (f"{PLAIN} --option as_of=2024-04-30", "--as-of 2024-03-18"),
        (f"{PLAIN} --report book.csv", "would overwrite"),
    ],
)
def test_a_refusal_names_its_cause_and_writes_nothing(run, flags, cause):
    status, job, _ = run(flags)
    assert cause in status and job is None


@pytest.mark.parametrize("flags", ["--curves ust.csv", f"{PLAIN} --shock {{x", f"{PLAIN} --report out.pdf"])
def test_bad_flags(run, flags):
    assert run(flags)[0] == 2


@pytest.mark.parametrize("kind", registry.shocks())
def test_a_bare_name_is_a_valid_shock_or_says_that_it_needs_the_service(kind):
    try:
        shock = completed(kind, "history")
    except InputError as error:
        assert "needs the service" in str(error)
    else:
        assert registry.shocks()[kind].request.model_validate(shock).kind == kind
        assert "example-" not in str(shock)
