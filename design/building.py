"""From a receiver's record to its stage in one model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any, Generic, TypeVar

from derotate.design.schema import Design

Stage = TypeVar("Stage")


@dataclass(frozen=True)
class BuildContext(Generic[Stage]):
    """What a receiver's builder is given: the `design`, and the `model` to build for."""

    design: Design
    model: str
    families: Mapping[str, ModuleType]
    """The modules that hold the model's own builders."""
    estimates: bool = False
    """Whether the stage must estimate the channel itself."""
    keys: Any = None
    """The receiver's own table of keys, if it has one."""

    def stage(self, name: str) -> Stage:
        """Return the stage of the receiver `name` in the same model, to build on. It is given the channel."""
        return replace(self, estimates=False).build(name)

    def build(self, name: str) -> Stage:
        spec = self.design.receiver_spec(name)
        spec.check_model(self.model)
        builder = getattr(spec, self.model)
        if isinstance(builder, str):
            family, function = builder.split(".")
            builder = getattr(self.families[family], function)
        stage: Stage = builder(replace(self, keys=self.design.keys_of(spec)))
        return stage
