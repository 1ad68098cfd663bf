"""Shapes that statistical results share."""

from pydantic import Field

from app.engine.fields import Result


class TestResult(Result):
    """A hypothesis test. Where it is undefined, its numbers are null and `note` says why."""

    statistic: float | None
    p_value: float | None
    degrees_of_freedom: int | None = None
    note: str | None = None


class Coefficient(Result):
    estimate: float
    standard_error: float | None = Field(description="Null where it cannot be had, as at a bound.")
    p_value: float | None = Field(default=None, description="Two-sided, against zero.")
