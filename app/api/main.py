"""The FastAPI application."""

from functools import cache
from typing import cast

from fastapi import FastAPI
from fastapi.routing import APIRoute
from fastapi_offline import FastAPIOffline
from starlette.routing import Mount

from app import VERSION
from app.api import health, jobs, openapi, portfolios, problems, reports, results, stress, swagger
from app.api.budget import UploadBudget
from app.api.datasets import routes as datasets
from app.api.endings import Endings
from app.api.gate import STATIC_PATH, Gate
from app.api.lanes import Lanes
from app.api.metrics import Metrics
from app.api.service import Service
from app.settings import Settings
from app.store.database import Database
from app.store.queue import JobQueue

_DESCRIPTION = """
Interest-rate stress scenarios, and portfolio P&L under them.

**Start with POST /v1/stress**: press *Try it out*, then *Execute*. Every POST example runs as it stands. Names that
begin with `example-` are simulated samples, stored in your workspace when a request first uses them. A GET's example
reads what the POST above it stored.

| To | Post to | With the example |
|---|---|---|
| Stress a book at once | `/v1/stress` | a bond and a swap |
| Load a curve download or a holdings file | `/v1/datasets`, `/v1/portfolios` | Choose `multipart/form-data` |
| Get a VaR, with a report | `/v1/runs` | VaR and ES from filtered history |
| Run a supervisory test | `/v1/runs` | IRRBB's outlier tests |
| Get key rates, or project income | `/v1/analyses` | sensitivities, projection |

Rates carry a `unit`, and other fields have it in their name (`shift_bp`, `coupon_pct`). Curves come back as
continuously compounded zero rates in percent, with tenors in years. Losses are negative P&L; VaR and ES are positive.
Whatever the service fills, drops or floors is listed in `warnings`. Generate clients from [openapi.json](openapi.json).
"""
_TAGS = {
    "stress": "A market, shocks and a book in; P&L out, at once. Nothing is stored.",
    "datasets": "Histories of curves, series and volatility surfaces, versioned by name.",
    "portfolios": "Books of positions, versioned by name.",
    "runs": "A portfolio priced under scenarios, stored, with a report.",
    "analyses": "Sensitivities, income projections, reverse stress, backtests and comparisons.",
    "scenario-sets": "A market and its shocks, stored to price many portfolios on.",
    "fits": "Models estimated on a dataset. Only shocks and analyses that name a `fit` need one.",
    "jobs": "All queued work.",
    "operations": "Health and metrics.",
}


def create_app(settings: Settings, database: Database) -> FastAPI:
    """The database must be at this release's schema: see `app.store.schema.prepare`."""
    app = FastAPIOffline(
        title="curvestress",
        version=VERSION,
        description=_DESCRIPTION,
        openapi_tags=[{"name": name, "description": text} for name, text in _TAGS.items()],
        docs_url=None,
        redoc_url=None,
        static_url=STATIC_PATH,
        redirect_slashes=False,
    )
    app.router.routes[:] = [route for route in app.routes if isinstance(route, Mount)]  # `swagger` serves the documents
    service = Service(settings, database, JobQueue(settings.redis_url, timeout=0.5) if settings.redis_url else None)
    app.state.service, app.state.metrics, app.state.lanes = service, Metrics(), Lanes(settings)
    app.state.stopping = lambda: False  # a server replaces it, so that waiting requests end in time
    app.state.endings = Endings(service.queue)
    app.state.wake_workers = lambda: None  # a server that has workers of its own replaces it
    app.state.upload_budget = UploadBudget(settings)
    app.state.report_lane = reports.ReportLane()
    for routes in (
        stress.routes,
        datasets.routes,
        portfolios.routes,
        jobs.resource_routes("fits"),
        results.table_routes("fits", "factors"),
        reports.routes("fits"),
        jobs.resource_routes("scenario-sets"),
        results.set_routes,
        reports.routes("scenario-sets"),
        jobs.resource_routes("runs"),
        results.run_routes,
        reports.routes("runs"),
        jobs.resource_routes("analyses"),
        results.table_routes("analyses", "positions"),
        reports.routes("analyses"),
        jobs.routes,
        health.routes,
        swagger.routes,
    ):
        app.include_router(routes)
    problems.install(app)
    app.add_middleware(Gate, service=service, metrics=app.state.metrics, hot=cast(APIRoute, stress.routes.routes[0]))
    app.openapi = cache(lambda: openapi.document(app))  # type: ignore[method-assign]
    return app
