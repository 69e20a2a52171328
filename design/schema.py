"""The design: an OFDM link and a phase-noise receiver."""

from pathlib import Path
from typing import Any, Literal, Self

from pydantic import (
    Field,
    PrivateAttr,
    SerializeAsAny,
    ValidationInfo,
    field_serializer,
    field_validator,
    model_validator,
)

from derotate.common.errors import InputError, suggest
from derotate.common.section import Section, later_key
from derotate.design.baselines import Baselines
from derotate.design.best_match import Codebook, Refine
from derotate.design.blind import Blind
from derotate.design.cpec import Cpec
from derotate.design.estimator import EstimatorKeys
from derotate.design.hardware import Cordic, FormatChoice, Hardware
from derotate.design.ici import Ici
from derotate.design.joint import Joint
from derotate.design.node_names import ByNode, old_name, with_new_names
from derotate.design.pace import Pace
from derotate.design.plugins import Plugin, checked_keys, registered
from derotate.design.receivers import RECEIVERS, Needs, ReceiverSpec, find_receiver, other_receivers
from derotate.link.impairments import Impairments
from derotate.link.keys import Channel, Link
from derotate.link.oscillators import Oscillator, Wiener, oscillator_class
from derotate.link.oscillators.base import BothEnds
from derotate.link.oscillators.table import Table
from derotate.link.standards.base import Standard
from derotate.link.standards.nr.keys import Nr
from derotate.link.standards.wifi.wide import Wifi, WifiVersion1

FORMAT_VERSION = 2
OSCILLATOR_TABLES = ("oscillator", "tx_oscillator")


class Assumed(Section):
    beta_t: float | None = Field(None, ge=0, le=10)
    """Design the receiver for Wiener noise of this βT, whatever the true oscillator is."""
    doppler: float | None = Field(None, ge=0, le=0.5)
    """Design the channel estimator for this Doppler, whatever the true one is."""
    clock_offset_ppm: float | None = Field(None, ge=0, le=1000)
    """Design the full receiver's SFO loop for this offset, whatever the true one is."""


class Design(Section):
    """A validated design. Get one from `load_design`, and variations from `changed`."""

    version: Literal[1, 2] = 2
    """The version of the file format. A file of version 1 keeps the bits and ports that it was made with."""
    receiver: str = "refined"
    """What runs unless `--receiver` says otherwise."""
    nr: Nr | None = None
    wifi: Wifi | None = None
    link: Link = Field(Link(), validate_default=True)
    channel: Channel = Channel()
    oscillator: SerializeAsAny[Oscillator] = Wiener()
    tx_oscillator: SerializeAsAny[Oscillator] | None = None
    impairments: Impairments = later_key(Impairments())
    assumed: Assumed = Assumed()
    estimator: EstimatorKeys = later_key(EstimatorKeys())
    codebook: Codebook = Codebook()
    refine: Refine = Refine()
    joint: Joint = Joint()
    baselines: Baselines = Baselines()
    blind: Blind = Blind()
    cpec: Cpec = Cpec()
    ici: Ici = Ici()
    stages: dict[str, dict[str, Any]] | None = None
    """The keys of users' own receivers, in a table for each."""
    formats: dict[str, FormatChoice] = Field(default_factory=dict)
    cordic: Cordic = Field(Cordic(), validate_default=True)
    hardware: Hardware = Hardware()
    _plugins: dict[str, Plugin] = PrivateAttr(default_factory=registered)

    def __hash__(self) -> int:
        return hash((self.receiver, self.link, self.codebook, self.refine, *sorted(self.formats.items())))

    @field_validator("receiver")
    @classmethod
    def _check_receiver(cls, receiver: str) -> str:
        if receiver not in RECEIVERS:
            raise ValueError(f"there is no such receiver. {other_receivers(receiver)}")
        return receiver

    @field_validator("stages")
    @classmethod
    def _check_stages(cls, stages: dict[str, dict[str, Any]] | None) -> dict[str, dict[str, Any]] | None:
        return {name: checked_keys(name, table) for name, table in (stages or {}).items()} or None

    @field_validator("link", mode="before")
    @classmethod
    def _attach_standard(cls, link: Any, info: ValidationInfo) -> Any:
        standards = [table for table in info.data.values() if isinstance(table, Standard)]
        if not standards:
            return link
        if len(standards) > 1:
            tables = " and ".join(f"[{standard.table}]" for standard in standards)
            raise InputError(f"{tables} are both set, and a link follows one standard. Remove one")
        if isinstance(standards[0], Wifi) and info.data.get("version") == 1:
            standards = [WifiVersion1(**dict(standards[0]))]
        keys = link.model_dump(exclude_unset=True) if isinstance(link, Link) else link
        return {"standard": standards[0]} | keys if isinstance(keys, dict) else keys

    @field_validator(*OSCILLATOR_TABLES, mode="before")
    @classmethod
    def _choose_oscillator(cls, value: Any, info: ValidationInfo) -> Any:
        if not isinstance(value, dict):
            return value
        table, model = str(info.field_name), str(value.get("model", "wiener"))
        if (table, model) == ("tx_oscillator", "none"):
            return None
        return oscillator_class(model, table).model_validate(value, context=(info.context or {}).get(table))

    @field_validator("cordic")
    @classmethod
    def _follow_constellation(cls, cordic: Cordic, info: ValidationInfo) -> Cordic:
        usual = Cordic.usual(info.data.get("link", Link()).qam)
        return Cordic(**usual | cordic.model_dump(exclude_unset=True))

    @field_validator("formats")
    @classmethod
    def _rename_nodes(cls, formats: dict[str, FormatChoice]) -> dict[str, FormatChoice]:
        return ByNode(with_new_names(formats))

    @field_serializer("formats")
    def _shorten_formats(self, formats: dict[str, FormatChoice]) -> dict[str, Any]:
        tables = {name: choice.model_dump(exclude_none=True) for name, choice in formats.items()}
        if self.version == 1:
            tables = {old_name(name): table for name, table in tables.items()}
        return {name: table["dtype"] if list(table) == ["dtype"] else table for name, table in tables.items()}

    @model_validator(mode="after")
    def _check_across_tables(self) -> Self:
        self.impairments.check(self.link)
        if self.channel.normalised_doppler(self.link) > 0.5:
            raise ValueError(
                f"channel.doppler_hz = {self.channel.doppler_hz:g}: must be at most "
                f"{0.5 / self.link.symbol_seconds:g}, which is half a turn in each symbol"
            )
        if self.codebook.segments > self.link.fft_size:
            raise ValueError(
                f"codebook.segments = {self.codebook.segments} is more than the symbol's "
                f"{self.link.fft_size} samples"
            )
        starts = [name for name in RECEIVERS if name not in ("refined", "ideal")]
        if self.refine.start not in starts:
            raise ValueError(
                f"refine.start = {self.refine.start!r} cannot start the refinement. "
                f"{suggest(self.refine.start, starts)}"
            )
        return self

    @property
    def sees_phase_noise(self) -> bool:
        """Whether a simulation applies the oscillator. The reference receiver is spared it."""
        return self.receiver != "ideal"

    @property
    def is_field_link(self) -> bool:
        """Whether the link is a standard's or a radio's, and so always simulated as a true waveform."""
        return self.version > 1 and (self.link.standard is not None or self.hardware.core == "radio")

    @property
    def takes_equalised(self) -> bool:
        """Whether the receiver comes after the user's equaliser, for which a simulation has a plain one."""
        return self.hardware.input == "equalised"

    @property
    def assumed_doppler(self) -> float:
        """The Doppler that the receiver is designed for, times the symbol's duration."""
        assumed = self.assumed.doppler
        return self.channel.normalised_doppler(self.link) if assumed is None else assumed

    @property
    def assumed_oscillator(self) -> Oscillator:
        """The oscillator that the receiver is designed for: the sum of both ends', unless one is assumed."""
        if self.assumed.beta_t is not None:
            return Wiener(beta_t=self.assumed.beta_t)
        sender = self.tx_oscillator
        return self.oscillator if sender is None else BothEnds(parts=(self.oscillator, sender))

    @property
    def measured_oscillators(self) -> dict[str, Table]:
        """The oscillators that were read from files, by the name of their table."""
        return {name: value for name, value in self if isinstance(value, Table)}

    @property
    def adapts(self) -> bool:
        """Whether adaptive passes run."""
        return self.receiver == "refined" and self.refine.adaptive and self.refine.passes > 0

    @property
    def is_whole(self) -> bool:
        """Whether the full receiver runs around `receiver`, to give it the channel and make soft bits.

        Outside this folder, ask `Chain.of(design).demaps`.
        """
        if self.link.antennas > 1 and not self.sees_phase_noise:
            return True
        estimates = not self.channel.known and bool(self.link.grid.trains.any())
        return Needs.CHANNEL in self.receiver_spec().needs and (
            estimates or self.hardware.core == "radio" or self.link.antennas > 1
        )

    @property
    def searches_marked(self) -> bool:
        """Whether the search follows each symbol's known marks, and not one fixed set of pilots."""
        return self.codebook.known == "any" or self.link.grid.varies

    @property
    def pace(self) -> Pace | None:
        """What `hardware.clock_hz` asks of a core, if it is set. Refuses a rate that no core meets."""
        clock_hz = self.hardware.clock_hz
        return None if clock_hz is None else Pace.of(self.link, clock_hz)

    @property
    def samples_per_clock(self) -> int:
        """How many samples a core takes side by side: 1, 2, 4 or 8."""
        return self.pace.samples_per_clock if self.pace else 1

    @property
    def symbol_beats(self) -> int:
        """The clocks in which a core takes a symbol's samples, without the prefix."""
        return self.link.fft_size // self.samples_per_clock

    @property
    def files(self) -> list[Path]:
        """The user's files that this design reads."""
        return [Path(table.file) for table in self.measured_oscillators.values()]

    def receiver_spec(self, name: str | None = None) -> ReceiverSpec:
        """Return the record of a receiver, by default the design's own."""
        name, plugins = self.receiver if name is None else name, self._plugins
        for plugin in plugins.values():
            if plugin.sources:
                plugin.install()
        return plugins[name].spec() if name in plugins else find_receiver(name)

    @property
    def plugins(self) -> list[Plugin]:
        """The users' receivers that may run in this design: all of them if it names one, or else none."""
        is_named = self.receiver in self._plugins or self.refine.start in self._plugins
        return list(self._plugins.values()) if is_named else []

    def keys_of(self, spec: ReceiverSpec) -> Section | None:
        """Return a receiver's own table of keys, if it has one."""
        if spec.keys and not isinstance(spec.golden, str):
            return spec.keys.model_validate((self.stages or {}).get(spec.name, {}))
        return next((table for _, table in self if type(table) is spec.keys), None)

    def with_receiver(self, receiver: str | None) -> Self:
        """Return this design with another receiver; None keeps its own."""
        if receiver is None or receiver == self.receiver:
            return self
        design = self.model_copy(update={"receiver": self.receiver_spec(receiver).name})
        design._plugins = registered() | self._plugins
        return design

    def _check_front_end(self) -> None:
        link, source = self.link, self.hardware.input
        if link.antennas > 1 and not self.is_whole:
            raise InputError(
                f"receiver {self.receiver} takes one antenna, and link.antennas is {link.antennas}. "
                "Use one of: refined, cpe, codebook."
            )
        refines = self.adapts or (self.receiver == "refined" and not self.refine.passes)
        start = self.refine.start if refines else self.receiver
        if link.layers > 1 and start not in ("cpe", "none", "ideal"):
            raise InputError(
                f"two layers share one phase, and receiver {start} would find one for each. "
                "Use receiver cpe, or refined with refine.adaptive = true and refine.start = 'cpe'."
            )
        if source != "samples" and self.sees_phase_noise:
            if self.hardware.core != "radio":
                raise InputError(f"hardware.input = {source!r} needs hardware.core = 'radio'.")
            if not self.is_whole:
                raise InputError(
                    f"receiver {self.receiver} needs samples, and hardware.input is {source!r}. "
                    "Use one of: refined, cpe, codebook."
                )

    def check_runnable(self) -> None:
        """Refuse a receiver that cannot work on this link."""
        self._check_front_end()
        for name in [self.refine.start] * (self.receiver == "refined") + [self.receiver]:
            needs = self.receiver_spec(name).needs
            if (
                Needs.PILOTS in needs
                and not (self.link.grid.pilot_count or self.is_whole)
                and self.codebook.known != "any"
            ):
                raise InputError(
                    f"receiver {name} needs pilots, and link.pilots is empty. "
                    "Add pilots, or use one of: none, dd-ml, blind (before refinement, as refine.start)."
                )
            if Needs.CHANNEL in needs and not (self.channel.known or self.link.grid.trains.any()):
                others = [it.name for it in RECEIVERS.values() if Needs.CHANNEL not in it.needs]
                others.remove("ideal")
                raise InputError(
                    f"receiver {name} must be given the channel, and channel.known is false. "
                    f"Set it to true, add link.training_symbols, or use one of: {', '.join(others)}."
                )
