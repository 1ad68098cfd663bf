"""What a shock's scenarios miss of the book that they are priced on."""

from app.engine.context import Context
from app.engine.kind import Priced
from app.engine.scenarios.generation import KINDS, CombinedShock, draws
from app.engine.scenarios.shock import Shock
from app.engine.scenarios.unshocked import unshocked


def review(shock: Shock, priced: Priced, context: Context) -> None:
    parts = shock.parts() if isinstance(shock, CombinedShock) else [shock]
    reviews = [(part, own) for part in parts if (own := KINDS[part.kind].review)]
    for part, own in reviews:
        own(part, priced, context)
    if reviews or draws(shock) or vars(parts[-1]).get("paths"):
        context.warn(*unshocked(priced.scenarios, priced.book))
