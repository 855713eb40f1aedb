"""What every part of a case file shares: its kinds of number, and how it is validated."""

from typing import Annotated, Any, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    ValidationInfo,
    field_validator,
)

NonNegative = Annotated[float, Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]
Efficiency = Annotated[float, Field(gt=0, le=1)]
Share = Annotated[float, Field(ge=0, le=1)]
Count = Annotated[int, Field(ge=0)]

Name = Annotated[str, Field(min_length=1, max_length=200)]
Voltage = Annotated[float, Field(gt=0, le=2)]
Minutes = Annotated[float, Field(gt=0, le=1440 * 366)]

LARGEST = 1e15


class Section(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True, str_strip_whitespace=True
    )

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
            raise ValueError(
                f"{low} ({getattr(self, low):g}) is above {high} ({getattr(self, high):g}); lower {low} or raise {high}"
            )
        return self
