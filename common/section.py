"""The base of every table in a design file."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator


def later_key(default: Any, **limits: Any) -> Any:
    """Return a key that is written out only once it is changed, so that stored cores keep their hashes."""
    return Field(default, exclude_if=lambda value: value == default, **limits)


class Section(BaseModel):
    """A table of keys: a frozen Pydantic model that refuses unknown keys and non-finite numbers."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)

    @field_validator("*", mode="before")
    @classmethod
    def _no_bool_as_number(cls, value: Any, info: ValidationInfo) -> Any:
        items = value if isinstance(value, list | tuple) else [value]
        is_flag = cls.model_fields[str(info.field_name)].annotation in (bool, bool | None)
        if not is_flag and any(isinstance(item, bool) for item in items):
            raise ValueError("true and false are not allowed here")
        return value
