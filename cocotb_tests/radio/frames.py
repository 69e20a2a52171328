"""Frames as the bit-true model takes them, and as beats on the radio core's ports."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from derotate.cocotb_tests.stimulus.vectors import output_fields, outputs_of
from derotate.common.arrays import BoolArray, IntArray
from derotate.fixedpoint.interface import Inputs, Outputs, joined
from derotate.fixedpoint.numbers.values import Fixed
from derotate.link.grid import Grid, Role
from derotate.link.keys import QAM_ORDERS
from derotate.link.layout import Layout
from derotate.rtl.core.radio.build import Build
from derotate.rtl.core.radio.ports import TAG, RadioPorts, input_fields
from derotate.rtl.receivers.chain.descriptor import sample_names


@dataclass(frozen=True)
class Frame:
    """S symbols in the core's integers."""

    layout: Layout
    windows: IntArray
    """(fields, N, S): those of `input_fields`, such as one antenna's real and imaginary parts."""
    known: IntArray
    """(2, N, S)."""
    codes: IntArray
    """(S,): the constellations."""
    prefixes: IntArray
    """(S,)."""

    def __len__(self) -> int:
        return len(self.prefixes)

    def picked(self, worked: Sequence[int], rows: Sequence[int]) -> "Frame":
        """Return a frame of some symbols of the layout, which then arrive in the places `rows`."""
        layout = self.layout[np.array(worked)]
        order = layout.rows[np.argsort(rows)]
        arrays = (x[..., order] for x in (self.windows, self.known, self.codes, self.prefixes))
        return Frame(replace(layout, rows=np.array(rows)), *arrays)

    def window_ends(self, build: Build) -> IntArray:
        """Return how many of the frame's samples have come when each window is complete."""
        if build.carrier:
            return np.arange(1, len(self) + 1) * len(build.carrier) * build.samples_per_clock
        return np.cumsum(self.prefixes + build.size) - build.advance

    def waveform(self, build: Build) -> IntArray:
        """Return the samples with their prefixes, (fields, T). Outside its window a symbol repeats."""
        size, ends = build.size, self.window_ends(build)
        if build.carrier:
            return self.windows[:, carrier_bins(build)].swapaxes(1, 2).reshape(len(self.windows), -1)
        symbol = np.repeat(np.arange(len(self)), self.prefixes + size)
        symbol[ends[:, None] - size + np.arange(size)] = np.arange(len(self))[:, None]
        return self.windows[:, (np.arange(len(symbol)) - ends[symbol]) % size, symbol]


def carrier_bins(build: Build) -> IntArray:
    """Return the bins that an input from after an FFT carries, lowest frequency first."""
    assert build.carrier is not None
    ends = np.array([build.carrier.start, build.carrier.stop]) * build.samples_per_clock
    return np.arange(*ends) ^ build.size // 2


def as_received(build: Build, windows: np.ndarray) -> IntArray:
    """Return windows within their fields' formats, and without the bins that the input does not carry."""
    formats = [each.format for each in input_fields(build)]
    limited = np.array([x.clip(fmt.lowest, fmt.highest) for x, fmt in zip(windows, formats, strict=True)])
    carried = np.isin(np.arange(build.size), carrier_bins(build))[:, None] if build.carrier else 1
    return np.asarray(limited * carried).astype(np.int32)


def frames_of(build: Build, inputs: Inputs, grids: Sequence[Grid] | None = None) -> list[Frame]:
    """Return the frames of `inputs`, which are the link's unless there are `grids`."""
    link, layout, frames, start = build.design.link, inputs.layout, [], 0
    assert layout is not None
    for grid in grids or [link.grid_of(n) for n in range(len(inputs) // link.frame_length)]:
        own = layout[(layout.rows >= start) & (layout.rows < start + len(grid))]
        part = inputs[start + np.arange(len(grid))]
        planes = [x.raw.reshape(-1, build.size, len(grid)) for x in (part.samples, part.weights) if x]
        arrays = np.concatenate(planes), part.known.raw, part.constellation, grid.prefixes
        frames.append(Frame(replace(own, rows=own.rows - start), *arrays))
        start += len(grid)
    return frames


def inputs_of(build: Build, frames: Sequence[Frame]) -> Inputs:
    """Return frames in a row, for the bit-true model."""
    starts = np.cumsum([0, *map(len, frames)])
    layouts = [
        vars(f.layout) | {"rows": f.layout.rows + start} for f, start in zip(frames, starts, strict=False)
    ]
    layout = Layout(**{name: np.concatenate([each[name] for each in layouts]) for name in layouts[0]})
    windows, known, codes = (
        np.concatenate([vars(f)[x] for f in frames], -1) for x in ("windows", "known", "codes")
    )
    windows, formats, count = as_received(build, windows), build.formats, len(sample_names(build.plan))
    samples = joined([Fixed.of(windows[2 * n : 2 * n + 2], formats["sample"]) for n in range(count)])
    weights = [Fixed.of(each, formats["input_weight"]) for each in windows[2 * count :]]
    nothing = Fixed.of(np.zeros((2, build.size, 1), dtype=np.int32), formats["channel"])
    inputs = Inputs(
        samples, nothing, Fixed.of(known.astype(np.int32), formats["known"]), nothing.raw[0] > 0, codes
    )
    return replace(inputs, layout=layout, weights=joined(weights) if weights else None)


def at_full_scale(build: Build, inputs: Inputs) -> IntArray:
    """Return how many beats of each symbol hold a sample at full scale."""
    fmt = build.formats["sample"]
    beats = inputs.samples.raw.reshape(-1, build.beats, build.samples_per_clock, len(inputs))
    return np.asarray(np.isin(beats, (fmt.lowest, fmt.highest)).any(axis=(0, 2)).sum(axis=0))


def sample_fields(build: Build, frame: Frame, number: int) -> dict[str, IntArray]:
    """Return the fields of `s_axis`, for each sample of the frame that has this number."""
    waveform = replace(frame, windows=as_received(build, frame.windows)).waveform(build)
    places = np.arange(waveform.shape[-1])
    names = (each.name for each in input_fields(build))
    return dict(zip(names, waveform, strict=True)) | {
        "mark": places == 0,
        "frame": np.full(len(places), number),
    }


def expected_fields(build: Build, ports: RadioPorts, inputs: Inputs, outputs: Outputs) -> dict[str, IntArray]:
    """Return the fields of both outputs: (N, M) for each bin of each received symbol, or (M,)."""
    layout, orders = inputs.layout, build.design.link.orders
    assert layout is not None
    symbols, lowest, highest = np.arange(len(inputs)), *(QAM_ORDERS.index(orders[n]) for n in (0, -1))
    return output_fields(outputs, ports.results, ports.status) | {
        "tag": symbols % (1 << TAG.width),
        "constellation": inputs.constellation.clip(lowest, highest).take(symbols, mode="clip"),
        "has_data": np.isin(symbols, layout.rows[layout.carries_data]),
        "clipped": at_full_scale(build, inputs) > 0,
        "dropped": 0 * symbols,
    }


def expected_beats(build: Build, ports: RadioPorts, inputs: Inputs, outputs: Outputs) -> dict[str, IntArray]:
    """Return the rows of bytes that `m_axis` and `m_axis_status` must give."""
    assert inputs.layout is not None
    values, rows = expected_fields(build, ports, inputs, outputs), inputs.layout.rows
    bins, symbols, is_data = result_places(build, inputs.layout)
    results = {name: x[bins, symbols] if x.ndim > 1 else x[symbols] for name, x in values.items()}
    last = np.diff(symbols[:: build.samples_per_clock], append=-1) != 0
    return {
        "results": ports.results.pack(results | {"is_data": is_data}, last),
        "status": ports.status.pack({each.name: values[each.name][rows] for each in ports.status.fields}),
    }


def read_results(
    build: Build, ports: RadioPorts, inputs: Inputs, beats: Mapping[str, IntArray]
) -> Outputs | None:
    """Return what the beats hold, or None if they are not those of the layout's symbols."""
    assert inputs.layout is not None
    (bins, symbols, _), rows = result_places(build, inputs.layout), inputs.layout.rows
    results, status = ports.results.unpack(beats["results"]), ports.status.unpack(beats["status"])
    if not all(
        np.array_equal(x["tag"], at % (1 << TAG.width)) for x, at in ((results, symbols), (status, rows))
    ):
        return None
    values: dict[str, IntArray] = {name: np.zeros((build.size, len(inputs)), np.int32) for name in results}
    for name, raw in results.items():
        values[name][bins, symbols] = raw * results.get("is_data", 1)
    for name, raw in status.items():
        values[name] = np.zeros(len(inputs), np.int32)
        values[name][rows] = raw
    return outputs_of(values, ports.results, ports.status)


def result_places(build: Build, layout: Layout) -> tuple[IntArray, IntArray, BoolArray]:
    """Return the bin and the received symbol of each place in `m_axis`'s beats, and whether it holds data."""
    is_data = np.fft.fftshift(layout.roles == Role.DATA, 1)
    given = (
        is_data.reshape(len(is_data), -1, build.samples_per_clock)
        .any(axis=2)
        .repeat(build.samples_per_clock, axis=1)
    )
    worked, places = np.nonzero(given)
    return places ^ build.size // 2, layout.rows[worked], is_data[given]
