"""What is simulated: a receiver, built in or the user's own, on a design's link."""

from collections.abc import Hashable
from copy import deepcopy
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import lru_cache

import numpy as np

from derotate.common.errors import InputError
from derotate.design.schema import Design
from derotate.link.batch import Batch, Receiver, Reception
from derotate.link.keys import Link
from derotate.link.simulator import ChannelFunction, Setting
from derotate.studies.models import make_receiver

SETTING_TABLES = [name for name, member in vars(Setting).items() if isinstance(member, property)]
"""The tables of a design that say what is sent, and through what."""


@dataclass(frozen=True, init=False)
class Curve:
    """One receiver of a design in one model.

    A curve with a function of your own runs in this process, and its work is never saved for resuming.

    Args:
        design: The link, and the receiver's keys.
        receiver: Its name; unless given, the design's own. Or any function from a `Batch` to a `Reception`.
        model: `golden`, `fixed` or `rtl`.
        back_off_db: The samples and the channel estimate are this much weaker than unit power.
        function: Your own receiver, where `receiver` is the name that it has in tables and plots.
        built_for: The design that the receiver is built for, where the link of `design` is not that one.
        channel: Your own channel in place of `channel.model`: a function of the sent waveform and a random
            generator, which returns the received waveform. `transmit` says more.
        decodes: If False, errors are counted before the decoder. That is much faster, and gives the same
            information in the soft bits.

    >>> from derotate.golden import load_design
    >>> def mine(batch): ...
    >>> Curve(load_design(), mine).receiver, Curve(load_design(), "first try", function=mine).receiver
    ('mine', 'first try')
    """

    design: Design
    receiver: str = ""
    model: str = "golden"
    back_off_db: float = 0.0
    _: KW_ONLY
    function: Receiver | None = field(default=None, hash=False)
    built_for: Design | None = None
    channel: ChannelFunction | None = field(default=None, hash=False)
    decodes: bool = True

    def __init__(
        self,
        design: Design,
        receiver: str | Receiver = "",
        model: str = "golden",
        back_off_db: float = 0.0,
        *,
        function: Receiver | None = None,
        built_for: Design | None = None,
        channel: ChannelFunction | None = None,
        decodes: bool = True,
    ) -> None:
        if not isinstance(receiver, str):
            function, receiver = receiver, ""
        if function is None:
            design = design.with_receiver(receiver or None)
            receiver = design.receiver
        elif model != "golden":
            raise InputError(f"a function is its own model, so leave out {model!r}.")
        vars(self).update(
            design=design,
            receiver=receiver or _name_of(function),
            model=model,
            back_off_db=back_off_db,
            function=function,
            built_for=built_for and built_for.with_receiver(design.receiver),
            channel=channel,
            decodes=decodes,
        )

    @property
    def runs_user_code(self) -> bool:
        """Whether it holds a function, which no worker can be sent and no hash can identify."""
        return self.function is not None or self.channel is not None

    @property
    def sees_phase_noise(self) -> bool:
        """Whether the oscillators are applied. Only the receiver `ideal` is spared them."""
        return self.function is not None or self.design.sees_phase_noise

    @property
    def draws(self) -> Hashable:
        """What is sent, and through what. Curves that agree in this get the same samples."""
        return id(self.channel), *(getattr(self.design, name) for name in SETTING_TABLES)

    @property
    def ideal(self) -> "Curve":
        """The same link with no phase noise and a known channel, to which gaps are measured."""
        return Curve(self.design, "ideal", channel=self.channel, decodes=self.decodes)

    def receive(self, batch: Batch) -> Reception:
        """Return its receiver's result for `batch`."""
        if self.function is None:
            core, order = self.built_for or self.design, self.design.link.qam
            if order != core.link.qam:
                batch = replace(batch, qam=np.full(len(batch), order))
            return _built_in(core, self.model)(batch)
        # The other curves share these arrays, and a function may work in place.
        result = self.function(deepcopy(batch))
        return _checked(self.receiver, result, (len(batch), *batch.known.shape[1:]), self.design.link)


@lru_cache(maxsize=32)
def _built_in(design: Design, model: str) -> Receiver:
    return make_receiver(design, model)


def _name_of(function: object) -> str:
    function = getattr(function, "func", function)
    return str(getattr(function, "__name__", type(function).__name__)).strip("<>")


def _checked(name: str, result: object, shape: tuple[int, ...], link: Link) -> Reception:
    if not isinstance(result, Reception):
        raise InputError(f"receiver {name} returned {type(result).__name__}; it must return a Reception.")
    allowed = {"symbols": [shape], "weights": [shape, (1, *shape[1:])]}
    if result.soft_bits is not None:
        allowed["soft_bits"] = [(*shape, link.bits_per_symbol)]
    for member, shapes in allowed.items():
        if np.shape(values := getattr(result, member)) not in shapes:
            raise InputError(
                f"receiver {name} returned {member} of shape {np.shape(values)}; it must be {shapes[0]}."
            )
        if not np.isfinite(values[:, link.active_mask]).all():
            raise InputError(f"receiver {name} returned {member} that are NaN or infinite.")
    return result
