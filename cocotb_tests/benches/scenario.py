"""What the bench plays into any core, what must come out, and what did."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, Self

import numpy as np

from derotate.cocotb_tests.benches.interface import Interface
from derotate.common.arrays import BoolArray, IntArray

GATES = ("status", "accesses", "samples")
"""The columns of a gate: a beat waits until so many have moved on each of these channels."""
STATUSES, ACCESSES, SAMPLES = range(len(GATES))
_NUMBERS = ("resets", "refused", "spoiled")


class Action(IntEnum):
    WRITE = 0
    READ = 1
    """With no strobes, it must find `word`."""
    POLL = 2
    """Read until a bit of `word` is set."""


@dataclass(frozen=True)
class Beats:
    """What one input is sent, in order. An AXI4-Lite access is a row of action, address, word and strobes."""

    rows: IntArray
    gates: IntArray
    """(beats, 3)."""

    @classmethod
    def of(cls, rows: IntArray) -> "Beats":
        return cls(rows, np.zeros((len(rows), len(GATES)), dtype=np.uint32))

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, beats: IntArray | slice) -> "Beats":
        return Beats(self.rows[beats], self.gates[beats])

    @classmethod
    def joined(cls, parts: Sequence["Beats"]) -> "Beats":
        return cls(*(np.concatenate([vars(part)[name] for part in parts]) for name in ("rows", "gates")))

    def waits(self, channels: Sequence[str]) -> IntArray:
        """Return a row for each gate: the beat, the channel that it waits for, and the count."""
        beats, columns = np.nonzero(self.gates)
        numbers = np.array([channels.index(name) if name in channels else -1 for name in GATES])
        return np.stack([beats, numbers[columns], self.gates[beats, columns]], axis=1).astype(np.int64)


def access(action: Action, address: int, word: int = 0, strobes: int = 15, samples: int = 0) -> Beats:
    """Return one access, which waits for `samples`."""
    return Beats(
        np.array([[action, address, word, strobes]], np.uint32), np.array([[0, 0, samples]], np.uint32)
    )


@dataclass(frozen=True)
class Scenario:
    name: str
    sent: dict[str, Beats]
    """By input, and `accesses` for AXI4-Lite."""
    expected: dict[str, IntArray]
    """The rows of bytes that each output must give, but for symbols with a `spoiled` tag."""
    willing: BoolArray = field(default_factory=lambda: np.ones((1, 1), dtype=bool))
    """(clocks, channels or 1), repeated: when each input may offer a beat, and each output is ready."""
    resets: tuple[int, ...] = ()
    """For each of these, run that many clocks, reset for one, and start again."""
    counters: dict[str, range] = field(default_factory=dict)
    """What the last accesses, which read every counter, may find."""
    refused: tuple[int, ...] = ()
    """The accesses that must get SLVERR."""
    spoiled: tuple[int, ...] = ()
    source: Any = None
    """What the beats were made from, so that a failing scenario can be shortened."""

    def willing_on(self, interface: Interface) -> BoolArray:
        return np.broadcast_to(self.willing, (len(self.willing), len(interface.channels)))

    def willing_masks(self, interface: Interface) -> IntArray:
        """Return `willing` with a bit for each channel."""
        return np.asarray(self.willing_on(interface) @ (1 << np.arange(len(interface.channels))), np.uint16)

    def may_drop(self, interface: Interface) -> bool:
        """Whether it stalls the results of a core that has no back pressure."""
        flags_drops = any(stream.slot("dropped") for stream in interface.outputs.values())
        return flags_drops and not self.willing_on(interface)[:, interface.channels.index("results")].all()

    def beat_limits(self, interface: Interface) -> dict[str, tuple[int, int]]:
        """Return the beats that the bench waits for on each channel, and the most that may move."""
        extra, drops = len(self.sent["samples"]) * bool(self.spoiled), self.may_drop(interface)
        limits = {name: (len(beats) * (name == "accesses"), len(beats)) for name, beats in self.sent.items()}
        return limits | {name: (len(x) * (not drops), len(x) + extra) for name, x in self.expected.items()}

    def to_arrays(self) -> dict[str, np.ndarray]:
        arrays = {f"{name}_{half}": x for name, beats in self.sent.items() for half, x in vars(beats).items()}
        arrays |= {name: np.array(getattr(self, name), dtype=int) for name in _NUMBERS}
        arrays |= {f"counter_{name}": np.array([x.start, x.stop]) for name, x in self.counters.items()}
        return arrays | self.expected | {"willing": self.willing}

    @classmethod
    def from_arrays(cls, name: str, interface: Interface, arrays: Mapping[str, np.ndarray]) -> Self:
        """Undo `to_arrays`. Arrays that do not fit the ports raise `KeyError` or `ValueError`."""
        if "expected" in arrays:  # A stream core's case, from before all cores had one format.
            sent = {name: Beats.of(arrays[name]) for name in interface.inputs}
            expected = dict.fromkeys(interface.outputs, arrays["expected"])
        else:
            names = interface.channels[: -len(interface.outputs)]
            sent = {name: Beats(arrays[f"{name}_rows"], arrays[f"{name}_gates"]) for name in names}
            expected = {name: arrays[name] for name in interface.outputs}
        rows = expected | {name: beats.rows for name, beats in sent.items()}
        for port, stream in (interface.inputs | interface.outputs).items():
            if rows[port].shape[1:] != stream.no_beats().shape[1:]:
                raise ValueError(f"its beats do not fit {stream.prefix}")
        resets, refused, spoiled = (tuple(arrays[x].tolist()) if x in arrays else () for x in _NUMBERS)
        counters = {x: range(*arrays[key]) for x in interface.counters if (key := f"counter_{x}") in arrays}
        return cls(name, sent, expected, arrays["willing"], resets, counters, refused, spoiled)


@dataclass(frozen=True)
class Run:
    """What a simulator saw from one reset to the next."""

    beats: dict[str, IntArray]
    """By output."""
    clocks: dict[str, IntArray]
    """When each beat moved, by channel, counted from the reset."""
    answers: IntArray
    """(accesses, 2): the response and the word."""
    stalled_samples: int = 0
    """The clocks on which the first input was offered a beat, and did not take it."""
    fault: str | None = None
    """A hang, an undefined value, a broken handshake, or a bench that did not finish."""

    @classmethod
    def failed(cls, interface: Interface, fault: str) -> Self:
        beats = {name: stream.no_beats() for name, stream in interface.outputs.items()}
        clocks: dict[str, IntArray] = dict.fromkeys(interface.channels, np.zeros(0, np.int64))
        return cls(beats, clocks, np.zeros((0, 2), np.int64), fault=fault)

    def counters(self, interface: Interface) -> dict[str, int]:
        return dict(
            zip(interface.counters, self.answers[-len(interface.counters) :, 1].tolist(), strict=False)
        )

    def last_beat_clocks(self, name: str) -> IntArray:
        """Return the clocks of an output's beats with `tlast`."""
        return np.asarray(self.clocks[name][self.beats[name][:, -1] > 0])
