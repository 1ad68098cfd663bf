"""A dataset as stored bytes. The keys here are a storage format: add to them, never rename them."""

from app.store import codec, layers, patches
from app.store.cache import cached, forget
from app.store.dataset import Dataset, QuotedCurve, QuotedSurface
from app.store.layers import Layer
from app.store.records import Record, Workspace

_LAYER_CELLS = 250  # the weight of a layer itself, beside that of its cells


def encode(dataset: Dataset) -> bytes:
    tree = {
        "kind": dataset.kind,
        "dates": dataset.dates,
        "unit": dataset.unit,
        "curves": {name: vars(curve) for name, curve in dataset.curves.items()},
        "series": dataset.series,
        "surfaces": {name: vars(surface) for name, surface in dataset.surfaces.items()},
    }
    return codec.encode(tree, compress=True)


def decode(data: bytes) -> Dataset:
    tree = codec.decode(data)
    return Dataset(
        tree["kind"],
        tree["dates"],
        tree["unit"],
        {name: QuotedCurve(**curve) for name, curve in tree["curves"].items()},
        tree["series"],
        {name: QuotedSurface(**surface) for name, surface in tree["surfaces"].items()},
    )


def size(dataset: Dataset) -> int:
    """The number of cells, with a value or not."""
    tables: list[QuotedCurve | QuotedSurface] = [*dataset.curves.values(), *dataset.surfaces.values()]
    return sum(table.values.size for table in tables) + dataset.dates.size * len(dataset.series)


def whole(dataset: Dataset) -> Layer:
    return Layer(encode(dataset), size(dataset))


def on_top(workspace: Workspace, base: Record, patch: patches.Patch, patched: Dataset) -> Layer:
    """The patch alone; or all of `patched`, once the layers below would weigh twice as much as that does."""
    with workspace.database.read() as connection:
        below = layers.weight(connection, base.id)
    if below is None or (weight := below + patch.values.size + _LAYER_CELLS) > 2 * size(patched):
        return whole(patched)
    return Layer(patches.encode(patch), weight, base.id)


def load(workspace: Workspace, record: Record) -> Dataset:
    """Its arrays are shared: do not change them."""

    def read() -> tuple[Dataset, int]:
        with workspace.database.read() as connection:
            stack = layers.stack(connection, record.id)
        bottom, *rest = stack or [workspace.part(record, "values")]  # 1.0.0 stored every version whole
        dataset = patches.applied(decode(bottom), map(patches.decode, rest))
        return dataset, 8 * size(dataset)

    return cached(record.id, "values", read)


def succeed(old: Record, new: Record, dataset: Dataset) -> None:
    """Keep a new version in memory in place of the one that it was made from."""
    forget(old.id, "values")
    cached(new.id, "values", lambda: (dataset, 8 * size(dataset)))
