"""Choosing a factor model in a request."""

from typing import Annotated, TypeAlias

from pydantic import Field

from app.engine.fields import Decay
from models.factors.loadings import FactorModel, ModelName

Decays: TypeAlias = Decay | Annotated[list[Decay], Field(min_length=1, max_length=2)]
DECAYS_TEXT = "Per year; a list of two for Svensson. Default: 0.7308; Svensson 0.7308 and 0.08; Björk-Christensen 0.29."


def factor_model(name: ModelName, decay: float | list[float] | None) -> FactorModel:
    if decay is None:
        return FactorModel.standard(name)
    return FactorModel(name, tuple(decay) if isinstance(decay, list) else (decay,))


def decay_of(model: FactorModel) -> float | list[float]:
    """In the form that a request takes."""
    return model.decays[0] if len(model.decays) == 1 else list(model.decays)
