"""Between the bit-true model's integers and the beats on the core's ports."""

from dataclasses import dataclass

import numpy as np

from derotate.common.arrays import BoolArray, IntArray
from derotate.fixedpoint.interface import Inputs, Outputs
from derotate.fixedpoint.numbers.values import Fixed
from derotate.rtl.core.ports import Port, Ports


@dataclass(frozen=True)
class Mismatch:
    symbol: int
    subcarrier: int
    field: str
    expected: int
    observed: int

    def __str__(self) -> str:
        return (
            f"symbol {self.symbol}, subcarrier {self.subcarrier}: "
            f"{self.field} expected {self.expected}, observed {self.observed}"
        )


def input_fields(inputs: Inputs) -> dict[str, IntArray]:
    """Return the fields of both input ports, each (N, M)."""
    return {
        **parts("sample", inputs.samples),
        **parts("channel", inputs.channel),
        **parts("known", inputs.known),
        "known_flag": inputs.known_mask.astype(int),
        "constellation": np.broadcast_to(inputs.constellation, inputs.samples.raw.shape[1:]),
    }


def input_beats(ports: Ports, inputs: Inputs) -> tuple[IntArray, IntArray]:
    """Return the rows of bytes for `s_axis` and for `s_axis_channel`."""
    fields, shape = input_fields(inputs), inputs.samples.raw.shape[1:]
    return _packed(ports.samples, fields, shape), _packed(ports.channel, fields, shape)


def output_beats(ports: Ports, outputs: Outputs, misframed: BoolArray | bool = False) -> IntArray:
    """Return the rows of bytes that `m_axis` must give."""
    assert outputs.overflow is not None
    fields = {
        **parts("symbol", outputs.symbols),
        "weight": outputs.weights.raw,
        "trajectory": outputs.trajectory,
        "common_phase": outputs.common_phase.raw,
        "overflow": outputs.overflow,
        "framing_error": np.asarray(misframed),
    } | ({} if outputs.noise is None else {"noise": outputs.noise.raw})
    return _packed(ports.symbols, fields, outputs.symbols.raw.shape[1:])


def read_outputs(ports: Ports, beats: IntArray, size: int) -> Outputs:
    """Return what the whole symbols among `m_axis`'s beats hold."""
    whole = beats[: len(beats) - len(beats) % (size // ports.symbols.samples_per_clock)]
    values = {name: raw.reshape(-1, size).T for name, raw in ports.symbols.unpack(whole).items()}
    formats = {field.name: field.format for field in ports.symbols.fields}
    return Outputs(
        Fixed.of(np.stack([values["symbol_re"], values["symbol_im"]]).astype(np.int32), formats["symbol_re"]),
        Fixed.of(values["weight"], formats["weight"]),
        values["trajectory"][0],
        Fixed.of(values["common_phase"][0], formats["common_phase"]),
        overflow=values["overflow"][0].astype(bool),
        noise=Fixed.of(values["noise"][0], formats["noise"]) if "noise" in values else None,
    )


def compare(port: Port, size: int, expected: IntArray, observed: IntArray) -> tuple[int, Mismatch | None]:
    """Return how many beats are wrong, missing or extra, and the first that is wrong."""
    shared = min(len(expected), len(observed))
    wrong = np.flatnonzero((expected[:shared] != observed[:shared]).any(axis=1))
    count = len(wrong) + abs(len(expected) - len(observed))
    if not len(wrong):
        return count, None
    want, got = (port.unpack(rows[wrong[:1]]) for rows in (expected, observed))
    field, n = next(
        (name, n) for n in range(port.samples_per_clock) for name in want if want[name][n] != got[name][n]
    )
    place = divmod(int(wrong[0]) * port.samples_per_clock + n, size)
    return count, Mismatch(*place, field, int(want[field][n]), int(got[field][n]))


def parts(name: str, values: Fixed) -> dict[str, IntArray]:
    return {f"{name}_re": values.raw[0], f"{name}_im": values.raw[1]}


def _packed(port: Port, fields: dict[str, IntArray], shape: tuple[int, ...]) -> IntArray:
    size, symbols = shape
    names = [field.name for field in port.fields]
    in_time_order = {name: np.broadcast_to(fields[name], shape).T.ravel() for name in names}
    beats = size // port.samples_per_clock
    return port.pack(in_time_order, np.tile(np.arange(beats) == beats - 1, symbols))
