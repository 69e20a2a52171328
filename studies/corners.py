"""The corners of the range that one core serves: the links that it meets besides the one it is built for."""

import math
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import astuple, dataclass
from itertools import product
from typing import Any, Self

from derotate.common.errors import InputError
from derotate.design.hardware import FormatChoice
from derotate.design.loading import changed
from derotate.design.schema import Design
from derotate.fixedpoint.stages import node_table
from derotate.golden.receivers.chain.plan import Chain
from derotate.link.channels import delay_profile
from derotate.studies.error_rates import Estimate
from derotate.studies.error_rates.curves import SETTING_TABLES, Curve
from derotate.studies.error_rates.values import parse_sweep

Over = Mapping[str, Sequence[Any]]
"""Design keys, each with the values that it takes. Every combination is a corner."""

MAX_CORNERS = 64

_STANDARDS = ("nr", "wifi")
_MCS_VALUES = range(32)
_MODULATION_KEYS = ("mcs", "mcs_table", "qam")
_QUIET_DB = -40.0
# 300 Hz and 1.2 kHz where subcarriers are 120 kHz apart.
_FIELD_DOPPLER, _FIELD_CFO = 0.0025, 0.01
_FIELD_EARLY_PREFIXES = 0.1


@dataclass(frozen=True)
class Corner:
    """A link that a core meets, given by the design `keys` in which it differs from the core's own."""

    keys: dict[str, Any]
    design: Design
    """What is sent, and through what."""
    core: Design
    """What the receiver is built for. Its tables never follow the corner's channel or oscillator."""
    rebuilt: bool = False
    """The given core cannot take this link, so `core` is one with the same keys and formats that can."""

    @classmethod
    def of(cls, design: Design, keys: Mapping[str, Any]) -> Self:
        if not keys:
            return cls({}, design, design)
        # The studies draw what the core assumes, unless the corner says otherwise.
        overruled = {
            n: None for n, _ in design.assumed if any(key.startswith(f"channel.{n}") for key in keys)
        }
        sent = changed(design, dict(keys))
        sent = sent.model_copy(update={"assumed": sent.assumed.model_copy(update=overruled)})
        link_keys = {key: value for key, value in keys.items() if _table(key) in ("link", *_STANDARDS)}
        if sent.link == design.link or _takes(design, sent, link_keys):
            return cls(dict(keys), sent, design)
        return cls(dict(keys), sent, with_hardware(changed(design, link_keys), design), rebuilt=True)

    def __str__(self) -> str:
        return ", ".join(f"{key}={_text(value)}" for key, value in self.keys.items()) or "as designed"

    @property
    def built_for(self) -> Design | None:
        """The core's design, where that is not the corner's."""
        return None if self.core == self.design else self.core

    def curve(self, model: str = "golden") -> Curve:
        """Return the core on this corner's link."""
        return Curve(self.design, model=model, built_for=self.built_for)


class OutOfReach(InputError):
    """What a core is set against misses the operating point, so there is nothing to measure."""

    @classmethod
    def at(cls, corner: Corner, reason: str) -> Self:
        return cls(f"at {corner}, {reason}" if corner.keys else reason)


@dataclass(frozen=True)
class CornerResult:
    """A core's loss or gap at one corner."""

    name: str
    corner: Corner
    figure: Estimate | None
    """In dB. None if the core misses the operating point."""
    held: bool
    """The search had to meet the budget here. Otherwise it was only measured afterwards."""
    reachable: bool = True
    """False if even floating point misses the operating point, so that the formats are not to blame."""
    overflow: float | None = None
    """The part of the symbols whose overflow flag is set."""

    def is_within(self, budget_db: float) -> bool:
        """Where the budget is held, the whole interval must lie within it."""
        return bool(self.figure and (self.figure.high if self.held else self.figure.value) <= budget_db)

    def as_json(self, budget_db: float) -> dict[str, Any]:
        figures = astuple(self.figure)[:3] if self.figure else (None,) * 3
        return {
            "keys": self.corner.keys,
            **dict(zip(("loss_db", "loss_low_db", "loss_high_db"), figures, strict=True)),
            "name": self.name,
            "held": self.held,
            "met": self.is_within(budget_db),
            "reachable": self.reachable,
            "rebuilt": self.corner.rebuilt,
            "overflow": self.overflow,
        }


def with_hardware(design: Design, source: Design) -> Design:
    """Return `design` with the formats and the CORDIC settings of `source`."""
    formats = source.formats
    if design.link != source.link:  # Default formats follow the link, so each must be named.
        formats = formats | {
            name: formats.get(name, FormatChoice()).model_copy(update={"dtype": node.format.dtype})
            for name, node in node_table(source).items()
        }
    return design.model_copy(update={"formats": formats, "cordic": source.cordic})


def gives_soft_bits(design: Design) -> bool:
    """Whether the core ends in a demapper of its own, as the full receiver does."""
    return Chain.of(design).demaps


def estimates_channel(design: Design) -> bool:
    """Whether the core sets its own gain and estimates the channel from the training symbols."""
    return gives_soft_bits(design) and not design.channel.known


def parse_over(texts: Sequence[str] | None) -> dict[str, list[Any]]:
    """Return the keys and values of `--over`.

    >>> parse_over(["nr.mcs=0:2", "channel.model=awgn,tdla30", "nr.mcs=27"])
    {'nr.mcs': [0, 1, 2, 27], 'channel.model': ['awgn', 'tdla30']}
    """
    over: dict[str, list[Any]] = {}
    for key, items in (parse_sweep(text, "--over", "nr.mcs=0,27") for text in texts or ()):
        values = over.setdefault(key, [])
        values += [value for value in map(_value, items) if value not in values]
    return over


def corners(design: Design, over: Over | None = None) -> list[Corner]:
    """Return a corner for each combination of the values in `over`; with none, the design's own link."""
    over = over or {}
    for key in over:
        if _table(key) not in (*SETTING_TABLES, *_STANDARDS) or key == "channel.known":
            raise InputError(
                f"--over {key}: takes keys of the link that the core meets, which are in the tables "
                f"{', '.join([*_STANDARDS, *SETTING_TABLES])}. Give a key of the core itself with --set."
            )
    if not 1 <= (count := math.prod(map(len, over.values()))) <= MAX_CORNERS:
        raise InputError(f"--over has {count:,} combinations, and takes from 1 to {MAX_CORNERS}.")
    return [Corner.of(design, dict(zip(over, values, strict=True))) for values in product(*over.values())]


def checked_besides(design: Design, held: Sequence[Corner]) -> dict[str, Corner]:
    """Return where a result is measured besides the corners that are `held` to the budget, by name.

    That is the ends of the core's range, or with `--over` the design's own link if it was left out.
    """
    if not held[0].keys:
        return range_ends(design)
    missing = all(corner.design.model_copy(update={"assumed": design.assumed}) != design for corner in held)
    return {"the design's own link": Corner.of(design, {})} if missing else {}


def range_ends(design: Design) -> dict[str, Corner]:
    """Return the ends of what the core accepts, by their names. Those equal to its own link are left out."""
    link, ends = design.link, {}
    if link.standard:
        tried = [{f"{link.standard.table}.mcs": mcs} for mcs in _MCS_VALUES]
        # Formats are carried over to smaller constellations, even where that takes another core.
        ends["the lowest MCS"] = next(_valid(design, tried), None)
        ends["the highest MCS"] = next(_accepted(design, tried[::-1]), None)
    elif not gives_soft_bits(design):  # Whose own study has every constellation.
        ends["the smallest constellation"] = next(_accepted(design, [{"link.qam": link.orders[0]}]), None)
    if design.assumed_oscillator.ici_power(link) > 0:
        sources = {"oscillator": design.oscillator, "tx_oscillator": design.tx_oscillator}
        quiet = {f"{table}.offset_db": _QUIET_DB for table, source in sources.items() if source}
        highest = ends.get("the highest MCS")
        ends["a quiet link"] = next(_accepted(design, [(highest.keys if highest else {}) | quiet]), None)
    ends["the field"] = next(_accepted(design, [_field_keys(design)]), None)
    return {name: corner for name, corner in ends.items() if corner and corner.design != design}


def _field_keys(design: Design) -> dict[str, Any]:
    """Return fading, and what an estimator meets: movement, CFO and early frames. The design's own stay."""
    link, channel = design.link, design.channel
    keys: dict[str, Any] = {"model": "tdla30", "normalise": True} if channel.model == "awgn" else {}
    if estimates_channel(design):
        moving = {
            "doppler": 0 if channel.doppler_hz or not channel.fading else _FIELD_DOPPLER,
            "frequency_offset_hz": round(_FIELD_CFO * link.sample_rate_hz / link.fft_size),
            "timing_offset": -round(_FIELD_EARLY_PREFIXES * link.cyclic_prefix),
        }
        keys |= {key: value for key, value in moving.items() if value and not getattr(channel, key)}
    return {f"channel.{key}": value for key, value in keys.items()}


def _valid(design: Design, candidates: Sequence[Mapping[str, Any]]) -> Iterator[Corner]:
    for keys in candidates:
        with suppress(InputError):
            corner = Corner.of(design, keys)
            delay_profile(corner.design.channel, corner.design.link)
            yield corner


def _accepted(design: Design, candidates: Sequence[Mapping[str, Any]]) -> Iterator[Corner]:
    return (corner for corner in _valid(design, candidates) if not corner.rebuilt)


def _takes(design: Design, sent: Design, link_keys: Mapping[str, Any]) -> bool:
    """Whether the core takes another link as it is: one that differs in a constellation that it has."""
    return (
        all(key.rpartition(".")[2] in _MODULATION_KEYS for key in link_keys)
        and sent.link.qam in design.link.orders
        and (gives_soft_bits(design) or design.link.code == "none")  # No decoder is in its loop.
    )


def _table(key: str) -> str:
    return key.partition(".")[0]


def _value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return text


def _text(value: Any) -> str:
    return (
        str(value).lower()
        if isinstance(value, bool)
        else f"{value:g}"
        if type(value) is float
        else str(value)
    )
