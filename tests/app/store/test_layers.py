"""Appends are stored as what they change, and every version still reads whole."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.store import cache, dataset_format, patches
from app.store.dataset import Dataset, QuotedCurve, QuotedSurface
from app.store.merge import merge
from app.store.prune import prune
from app.store.records import Caller, Draft, Workspace

START, TENORS = np.datetime64("2000-01-01"), np.arange(1.0, 31)
RATES = 4 + np.random.default_rng(0).normal(0, 0.02, (440, 30)).cumsum(axis=0)


def some_dataset(kind, random):
    def some(values):
        return np.sort(random.choice(values, random.integers(1, 4), replace=False))

    dataset = Dataset(kind, START + some(np.arange(6)))
    for name in random.permutation(some(list("abc"))).tolist():
        axes = [some([1 / 12, 1.0, 2.0]) + random.choice([0, 1e-6]) for _ in range(2)]
        shape = (dataset.dates.size, *map(len, axes[: ["series", "curves", "surfaces"].index(kind)]))
        values = random.choice([np.nan, 1.0, 1.0, 2.0], shape)
        if kind == "curves":
            filled = (random.random(shape) < 0.2) & ~np.isnan(values)
            currency = "USD" if random.random() < 0.3 else None
            dataset.curves[name] = QuotedCurve(
                axes[0], values, currency=currency, filled=filled if filled.any() else None
            )
        elif kind == "surfaces":
            dataset.surfaces[name] = QuotedSurface(*axes, values)
        else:
            dataset.series[name] = values
    return dataset


@settings(max_examples=90)
@given(st.sampled_from(["curves", "series", "surfaces"]), st.integers(0, 2**32))
def test_patches_give_the_very_bytes_that_merging_does(kind, seed):
    random = np.random.default_rng(seed)
    base = merged = stepped = some_dataset(kind, random)
    stored = []
    for new in [some_dataset(kind, random) for _ in range(5)]:
        merged, expected = merge(merged, new, replace=True)
        patch, notices = patches.between(stepped, new, overwrite=True)
        stepped = patches.applied(stepped, [patch])
        stored.append(patches.decode(patches.encode(patch)))
        assert set(notices) == set(expected)
        for found in (stepped, patches.applied(base, stored)):
            assert dataset_format.encode(found) == dataset_format.encode(merged)


def append(api, rows, id="feed", rates=RATES, **options):
    body = {"dates": (START + np.array(rows)).astype(str).tolist()}
    body["curves"] = {"USD": {"tenors": TENORS.tolist(), "rates": rates[rows].tolist()}}
    return api.checked(api.post(f"/v1/datasets/{id}/rows", params=options, json=body), 201)


def start(api, days=400):
    return api.upload_arrays(START + np.arange(days), curves={"USD": (TENORS, RATES[:days])}, name="feed")


def read(api, stored):
    """From the database, as another process would."""
    cache.forget(stored["id"], "values")
    workspace = Workspace(api.database, Caller())
    return dataset_format.load(workspace, workspace.get("datasets", stored["id"])).curves["USD"].values


def layer_sizes(api):
    with api.database.read() as connection:
        return sorted(connection.exec_driver_sql("SELECT length(data) FROM layers").scalars())


def test_an_append_costs_its_own_size_and_versions_go_in_any_order(each_api):
    api = each_api
    versions = [start(api), *(append(api, [day]) for day in range(400, 405))]
    versions.append(append(api, list(range(406))))  # the whole history again, with one more day
    *days, whole = layer_sizes(api)
    assert (len(days), max(days) < 3 * RATES[0].nbytes, whole > 80_000) == (6, True, True)
    left = dict(enumerate(versions))
    for gone in (3, 0, 6, 5, 1, 4, 2):
        assert api.delete(f"/v1/datasets/{left.pop(gone)['id']}").status_code == 204
        for at, stored in left.items():
            assert np.array_equal(read(api, stored), RATES[: 400 + at])
        assert len(layer_sizes(api)) == max(left, default=-1) + 1


def test_corrections_do_not_pile_up_and_prune_frees_what_they_replaced(each_api):
    start(each_api)
    for shift in range(1, 5):
        newest = append(each_api, list(range(400)), rates=RATES + shift, replace=True)
    assert prune(each_api.database, 0) == {"datasets": 4}
    assert len(layer_sizes(each_api)) <= 2
    assert np.array_equal(read(each_api, newest), RATES[:400] + 4)


def test_racing_deletions_leave_no_layer_behind(each_api):
    versions = [start(each_api), *(append(each_api, [day]) for day in range(400, 407))]
    with ThreadPoolExecutor(8) as pool:
        answers = list(pool.map(lambda one: each_api.delete(f"/v1/datasets/{one['id']}"), versions))
    assert ({answer.status_code for answer in answers}, layer_sizes(each_api)) == ({204}, [])


def test_a_dataset_that_the_first_release_stored_is_copied_once(new_api):
    api = new_api()
    model = start(api)
    contents = dataset_format.encode(
        Dataset("curves", START + np.arange(400), curves={"USD": QuotedCurve(TENORS, RATES[:400])})
    )
    summary = Workspace(api.database, Caller()).get("datasets", model["id"]).summary
    api.delete(f"/v1/datasets/{model['id']}")
    Workspace(api.database, Caller()).create(Draft("datasets", "curves", "feed", summary, {"values": contents}))
    append(api, [400])
    assert np.array_equal(read(api, append(api, [401])), RATES[:402])
    assert [size > 1_000 for size in layer_sizes(api)] == [False, True]


@pytest.mark.parametrize("name", ["feed", "example-curves"])
def test_a_version_number_is_never_used_again(each_api, name):
    def store():
        if name == "feed":
            return start(each_api, 2)["version"]
        return each_api.stress({"dataset": name}, [{"kind": "parallel", "shift_bp": 1}])["inputs"][0]["version"]

    assert store() == 1
    each_api.delete(f"/v1/datasets/{name}")
    assert store() == 2
    if name == "feed":
        assert append(each_api, [2])["version"] == 3
        each_api.delete("/v1/datasets/feed")
        assert (append(each_api, [3])["version"], each_api.get("/v1/datasets/feed").json()["dates"]) == (4, 3)
