"""What follows from a design for the radio core's ports, registers and driver. None of it needs a circuit."""

import hashlib
import json
import warnings
from dataclasses import dataclass
from functools import cached_property
from math import ceil

import numpy as np

from derotate.common.errors import InputError
from derotate.design.loading import changed
from derotate.design.receivers import Needs
from derotate.design.schema import OSCILLATOR_TABLES, Design
from derotate.design.version_1 import without_later_keys
from derotate.fixedpoint.numbers.formats import Format
from derotate.fixedpoint.numbers.splits import Formats
from derotate.fixedpoint.receiver import FixedReceiver
from derotate.fixedpoint.receivers.chain.tables import is_seeded
from derotate.fixedpoint.stages import node_table
from derotate.golden.receivers.chain.plan import Chain
from derotate.rtl.folding.timetable import fewest_clocks

MOST_MAPS = 8
VALUE_BITS = 16
"""Each part of a known value has half of a register."""
PILOT_GROUPS = 16
"""A descriptor turns each of so many pilots by its own quarter turns. Further pilots repeat them."""
# Tables of known values share this many entries, which is one block RAM, unless two tables need more.
_TABLE_ENTRIES = 512


def is_radio(design: Design) -> bool:
    return design.hardware.core == "radio"


def as_built(design: Design, warn: bool = False) -> Design:
    """Return the design that its core follows. A radio core has no port for the channel."""
    if not is_radio(design):
        return design
    if Needs.CHANNEL not in design.receiver_spec().needs:
        raise InputError(
            f"receiver {design.receiver} cannot be handed the radio core's channel estimate. Set "
            "hardware.core = 'stream', or use one of: refined, cpe, codebook."
        )
    if design.takes_equalised:
        return design
    if not design.link.grid.trains.any():
        raise InputError(
            "the radio core estimates the channel, and this link has no training. "
            "Set link.training_symbols, or hardware.core = 'stream'."
        )
    if not design.channel.known:
        return design
    if warn:
        warnings.warn(
            "the radio core always estimates the channel, so it is built as if channel.known were false.",
            stacklevel=2,
        )
    return changed(design, {"channel.known": False})


@dataclass(frozen=True)
class Build:
    """The sizes and formats of one design's radio core."""

    design: Design

    @classmethod
    def of(cls, design: Design) -> "Build":
        build = cls(as_built(design))
        if (width := build.formats["known"].width) > VALUE_BITS:
            raise InputError(f"formats.known has {width} bits; the radio core's maps hold {VALUE_BITS}.")
        link, samples_per_clock = design.link, build.samples_per_clock
        if not build.carrier and (
            uneven := [
                int(count) for count in (link.advance, *link.grid.prefixes) if count % samples_per_clock
            ]
        ):
            what = "link.window_advance" if link.advance % samples_per_clock else "a prefix"
            enough = ceil(link.sample_rate_hz / np.gcd.reduce([samples_per_clock, *uneven]))
            raise InputError(
                f"at this hardware.clock_hz the radio core takes {samples_per_clock} samples on each clock, "
                f"so {what} must be a multiple of {samples_per_clock}, and is {uneven[0]}. "
                f"A clock of {enough} Hz would do."
            )
        return build

    @cached_property
    def formats(self) -> dict[str, Format]:
        return {name: node.format for name, node in node_table(self.design).items()}

    @cached_property
    def node_formats(self) -> Formats:
        """The same as the datapath takes them: with the CORDIC units' settings, and which raise no flag."""
        return FixedReceiver(self.design).quantiser(0).formats

    @property
    def carrier(self) -> range | None:
        """For an input from after an FFT, the beats of a symbol that it has, counted from the lowest bin."""
        if self.plan.front_end and self.plan.front_end.input == "samples":
            return None
        origin, places = self.sequence_origin, np.flatnonzero(np.fft.fftshift(self.design.link.active_mask))
        lowest, highest = (places[0], places[-1]) if origin is None else (origin, self.size - origin - 1)
        return range(int(lowest) // self.samples_per_clock, int(highest) // self.samples_per_clock + 1)

    @property
    def advance(self) -> int:
        """The samples by which a window starts early."""
        return 0 if self.carrier else self.design.link.advance

    @cached_property
    def plan(self) -> Chain:
        return Chain.of(self.design)

    @property
    def size(self) -> int:
        return self.design.link.fft_size

    @property
    def samples_per_clock(self) -> int:
        """The samples or subcarriers in a beat."""
        return self.design.samples_per_clock

    @property
    def beats(self) -> int:
        """Those of a window."""
        return self.design.symbol_beats

    @property
    def sequence_origin(self) -> int | None:
        """Where a Gold sequence gives the known values, its first subcarrier, counted from the lowest."""
        standard = self.design.link.standard
        return standard.sequence_origin if standard else None

    @property
    def is_seeded(self) -> bool:
        return is_seeded(self.design.link)

    @property
    def has_reference_block(self) -> bool:
        """Whether each map says where its Gold sequence starts. Version 1 has no register for that."""
        nr = self.design.nr
        return nr is not None and (self.design.version > 1 or nr.reference_block > 0)

    @property
    def maps(self) -> int:
        return MOST_MAPS if self.is_seeded else int(np.clip(_TABLE_ENTRIES // self.size, 2, MOST_MAPS))

    @property
    def most_held(self) -> int:
        """The symbols that may come before a frame's first training, and wait for it."""
        standard = self.design.link.standard
        return standard.latest_training if standard and self.plan.estimator else 0

    @cached_property
    def period(self) -> int:
        """The clocks in which the shortest symbol arrives."""
        return fewest_clocks(self.design)

    @property
    def most_data(self) -> int:
        """The beats of data in a symbol up to which the core keeps its rate."""
        origin, places = self.sequence_origin, np.flatnonzero(np.fft.fftshift(self.design.link.active_mask))
        places = places if origin is None else np.arange(origin, self.size - origin)
        return len(np.unique(places // self.samples_per_clock))

    @cached_property
    def hash(self) -> int:
        """32 bits by which software knows the core that it was written for."""
        local = {name: {"file", "trace"} for name in OSCILLATOR_TABLES}
        own = self.design.model_dump(mode="json", exclude=local | {"hardware": {"accepted_evm_loss_db"}})
        own = without_later_keys(self.design, own)
        if (stages := own.pop("stages", None)) or self.design.plugins:
            own["stages"] = [stages, [plugin.digest for plugin in self.design.plugins]]
        keys = json.dumps(own, sort_keys=True)  # A saved design may list its formats in another order.
        tables = [table.measurement.as_json() for table in self.design.measured_oscillators.values()]
        return int.from_bytes(hashlib.sha256("".join([keys, *tables]).encode()).digest()[:4])
