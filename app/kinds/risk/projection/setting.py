"""What all kinds of path share."""

from dataclasses import dataclass

from pydantic import Field

from app.engine.context import Context
from app.engine.fields import Label, Schema
from app.engine.projection import Steps
from models.market import Market
from models.projection.paths import Routes


@dataclass(frozen=True)
class Setting:
    """What a path is laid out on."""

    market: Market
    steps: Steps
    forwards: bool  # the base path follows today's forward rates
    context: Context

    @property
    def horizon(self) -> float:
        return float(self.steps.times[-1])


class Named(Schema):
    kind: str
    name: Label | None = Field(default=None, description="The path's name, or the prefix of several.")

    def names(self, labels: list[str]) -> list[str]:
        if self.name is None:
            return labels
        return [f"{self.name} {label}" for label in labels] if labels[1:] else [self.name]

    def routes(self, setting: Setting) -> Routes:
        raise NotImplementedError

    def check(self, setting: Setting) -> None:
        """The quick refusals."""
        self.routes(setting)

    @property
    def drawn(self) -> bool:
        """Whether its paths are equally likely."""
        return False

    @property
    def observed(self) -> bool:
        """Whether it stands for all that markets did or may do, so that whatever it leaves still is worth a warning."""
        return False
