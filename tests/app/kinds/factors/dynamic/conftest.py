import numpy as np
import pytest

from tests.models.factors.dynamic.truth import draw, known_model

AS_FITTED = {"volatility": "fitted", "drift": True}  # the model's own law


def upload(api, histories, **options):
    dates = next(iter(histories.values())).dates
    curves = {name: (history.tenors, 100 * history.rates) for name, history in histories.items()}
    return api.upload_arrays(dates, curves=curves, **options)["id"]


def estimates(nested):
    return np.array([estimates(one) for one in nested]) if isinstance(nested, list) else nested["estimate"]


@pytest.fixture(scope="session")
def driven(api):
    """A curve that the changes of a series push, its two datasets, and its fit."""
    levels = 20 + np.cumsum(np.random.default_rng(1).standard_normal(600))
    history, _ = draw(known_model(series=1), 600, macro=np.diff(levels, prepend=levels[0])[:, None])
    series = api.upload_arrays(history.dates, series={"vix": levels}, kind="series")["id"]
    macro = [{"dataset": series, "series": "vix", "transform": "change"}]
    request = {"kind": "dns", "dataset": upload(api, {"USD": history}), "macro": macro}
    return history, levels, request, api.job("fits", request)
