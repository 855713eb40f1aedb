"""What every part of a case file shares: its kinds of number, and how it is validated."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from mdop_lib.case.spelling import respelt

NonNegative = Annotated[float, Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]
Efficiency = Annotated[float, Field(gt=0, le=1)]
Share = Annotated[float, Field(ge=0, le=1)]
Count = Annotated[int, Field(ge=0)]

Name = Annotated[str, Field(min_length=1, max_length=200)]
Voltage = Annotated[float, Field(gt=0, le=2)]
Minutes = Annotated[float, Field(gt=0, le=1440 * 366)]

LARGEST = 1e15


class OutOfOrder(ValueError):
    """One key of a section is above another. Both are kept, so that a message can quote them as they were written."""

    def __init__(self, low: tuple[str, float], high: tuple[str, float]) -> None:
        super().__init__(f"{low[0]} ({low[1]:g}) is above {high[0]} ({high[1]:g}); lower {low[0]} or raise {high[0]}")
        self.low, self.high = low, high


class Section(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True, str_strip_whitespace=True
    )

    @model_validator(mode="before")
    @classmethod
    def _in_mw(cls, section: object) -> object:
        return respelt(section, cls.model_fields) if isinstance(section, Mapping) else section

    @field_validator("*", mode="before")
    @classmethod
    def _as_written(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, bool) or value is None:
            field = cls.model_fields[str(info.field_name)]
            if value is None and isinstance(field.default, tuple | dict | Section):
                return field.default  # a heading with nothing under it
            if value is not None and field.annotation not in (bool, bool | None):
                raise ValueError(f"{value} is a yes-or-no value, which this field is not; write the value itself")
        return value

    @field_validator("*")
    @classmethod
    def _not_huge(cls, value: Any) -> Any:
        if isinstance(value, int | float) and abs(value) > LARGEST:
            raise ValueError(f"beyond the limit of {LARGEST:g}; write a smaller number")
        return value

    def _ordered(self, low: str, high: str) -> Self:
        if getattr(self, low) > getattr(self, high):
            raise OutOfOrder((low, getattr(self, low)), (high, getattr(self, high)))
        return self
