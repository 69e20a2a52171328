"""From whatever file a user has, symbols or a waveform, to batches for a receiver."""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from derotate.common.arrays import ComplexArray, FloatArray
from derotate.common.errors import InputError
from derotate.design.loading import changed
from derotate.design.schema import Design
from derotate.golden.receivers.chain.plan import Chain
from derotate.golden.recordings import Recording, open_recording
from derotate.golden.wifi import Tally
from derotate.golden.wifi.decoder import check_design
from derotate.golden.wifi.front_end import WifiFrontEnd
from derotate.link import symbol_files
from derotate.link.batch import Batch, Receiver
from derotate.link.channels import delay_response
from derotate.link.element_files import Elements, holds_elements, read_elements
from derotate.link.grid import Role
from derotate.link.ofdm import to_samples
from derotate.link.plain_equaliser import with_equaliser
from derotate.link.waveform import (
    SAMPLES_AT_ONCE,
    FrameStream,
    at_unit_level,
    fitted_to_channel,
    slack_of,
    windows_of,
)
from derotate.link.waveform_fit import waveform_misfit
from derotate.studies.receive.findings import Findings

# Soft decisions take a weak channel for a noisy one, in every model.
_QUIETEST_POWER = 0.1


@dataclass
class Input:
    """A user's file."""

    path: Path
    design: Design
    """With `channel.known` as the file decides it."""
    arrays: dict[str, np.ndarray]
    """Those of `make_batch` that the file holds."""
    recording: Recording | None = None
    """The waveform, if the file holds one."""
    start: int = 0
    """The recording's samples to pass over."""
    elements: Elements | None = None

    def batches(self, findings: Findings, receiver: Receiver) -> Iterator[Batch]:
        """Yield whole frames, a bounded number of a waveform's at a time, for `findings` to judge.

        `receiver` reads any headers.
        """
        link, known = self.design.link, self.design.channel.known
        for batch in self._batches(findings, receiver):
            needs_equaliser = self.design.hardware.input == "equalised" and batch.equalised is None
            yield with_equaliser(link, batch, known) if needs_equaliser else batch

    def _batches(self, findings: Findings, receiver: Receiver) -> Iterator[Batch]:
        if self.elements:
            yield from self._element_frames(self.elements, findings)
            return
        if self.recording is None:
            yield self._symbols(findings)
            return
        link = self.design.link
        width_hz = link.standard.carrier_width_hz if link.standard else None
        blocks = self.recording.blocks(
            link.sample_rate_hz, start=self.start, bandwidth_hz=width_hz, antennas=link.antennas
        )
        if self.arrays or not _takes_802_11(self.design):
            # A start follows the strongest path, so it may leave the last frame a few samples short.
            slack = max(slack_of(link, self.recording), link.cyclic_prefix // 2 * bool(self.start))
            yield from self._frames(FrameStream(link, blocks, slack=slack), findings)
        else:
            yield from self._bursts(blocks, receiver)

    def _symbols(self, findings: Findings) -> Batch:
        link = self.design.link
        batch = symbol_files.checked_batch(self.path, link, self.arrays)
        if "channel" not in self.arrays and not len(batch) % link.frame_length:
            batch = at_unit_level(link, batch)
        findings.judge_symbols(batch)
        if "channel" not in self.arrays:
            return batch
        level = float(np.mean(np.abs(batch.samples) ** 2))
        if 0 < level < _QUIETEST_POWER * (link.active_mask.mean() if link.standard else 1):
            warnings.warn(
                f"the samples' power is {level:.2g}, and the receivers are designed for about 1. "
                "Scale samples and channel together.",
                stacklevel=2,
            )
        return batch

    def _frames(self, stream: FrameStream, findings: Findings) -> Iterator[Batch]:
        link = self.design.link
        has_references = link.standard is not None and "training" not in self.arrays
        for piece in stream:
            batch = self._batch(
                piece.frames, windows_of(link, list(map(link.grid_of, piece.frames)), piece.samples)
            )
            if has_references:
                findings.judge_piece(piece, batch, self._start_of)
            elif not piece.start:
                findings.judge_arrays(batch)
            yield batch
        if not stream.frames or (len(stream.rest) and not self.start):
            is_short = has_references and not stream.frames
            first = stream.rest.reshape(-1, link.antennas)[:, 0]
            cause = waveform_misfit(link, 0, first, start_of=self._start_of) if is_short else None
            raise InputError(
                f"{self.path}: {stream.not_whole()}{f' Likely cause: {cause}.' if cause else ''}"
            )
        if len(stream.rest):
            unit = link.standard.frame_name if link.standard else "frame"
            warnings.warn(
                f"{self.path}: the last {len(stream.rest)} samples are no whole {unit}, and were left out.",
                stacklevel=2,
            )
        findings.finish()
        self._check_rows(stream.frames * link.frame_length, "the waveform")

    def _element_frames(self, elements: Elements, findings: Findings) -> Iterator[Batch]:
        link = self.design.link
        self._check_rows(len(elements.values), elements.name)
        count, at_once = len(elements.values) // link.frame_length, -(-SAMPLES_AT_ONCE // link.grid.samples)
        for first in range(0, count, at_once):
            frames = range(first, min(first + at_once, count))
            rows = slice(frames.start * link.frame_length, frames.stop * link.frame_length)
            values = elements.in_fft_order(link, elements.values[rows])
            if elements.weights is None:
                batch = self._grid_batch(frames, values)
            else:
                batch = self._equalised_batch(
                    frames, values, elements.in_fft_order(link, elements.weights[rows])
                )
            if link.standard and "training" not in self.arrays:
                findings.judge_elements(elements, frames, batch)
            elif not first:
                findings.judge_arrays(batch)
            yield batch
        findings.finish()

    def _grid_batch(self, frames: range, values: ComplexArray) -> Batch:
        link = self.design.link
        # A core that takes samples is made for windows that open early, which a grid no longer shows.
        advance = link.advance * (self.design.hardware.input == "samples")
        spectra = values.swapaxes(1, 2) * delay_response(np.array([advance]), link.fft_size)
        return self._batch(
            frames, to_samples(spectra).swapaxes(1, 2).reshape(*values.shape[:2], *link.antenna_axis)
        )

    def _equalised_batch(self, frames: range, values: ComplexArray, weights: FloatArray) -> Batch:
        """Also give each layer an antenna and the real channel √weight, so that any receiver can take it."""
        link, shape = self.design.link, values.shape[:2]
        ours = (link.roles_of(frames) != Role.EMPTY)[..., None]
        values, weights = values * ours, (weights * ours).reshape(len(frames), -1)
        means = weights.sum(axis=1) / (ours.reshape(len(frames), -1).sum(axis=1) * link.layers)
        weights = (weights / np.where(means > 0, means, 1)[:, None]).reshape(values.shape)
        channel = np.sqrt(weights)[:, :, None] * np.eye(link.antennas, link.layers)
        samples = to_samples(np.einsum("mnal,mnl->man", channel, values)).swapaxes(1, 2)
        arrays = self._arrays_of(frames) | {
            "samples": samples.reshape(*shape, *link.antenna_axis),
            "channel": channel.reshape(*shape, *link.channel_axes),
        }
        batch = symbol_files.checked_batch(self.path, link, arrays, frames.start)
        shape = (*shape, *link.layer_axis)
        return replace(batch, equalised=values.reshape(shape), weights=weights.reshape(shape))

    def _check_rows(self, symbols: int, whole: str) -> None:
        for name, array in self._by_symbol().items():
            if len(array) != symbols:
                raise InputError(f"{self.path}: {name} has {len(array)} rows, and {whole} {symbols} symbols.")

    def _by_symbol(self) -> dict[str, np.ndarray]:
        """Return the arrays that have a row for each symbol."""
        arrays = {name: array for name, array in self.arrays.items() if name != "training"}
        rows = {name: x.ravel() if name == "qam" else np.atleast_2d(x) for name, x in arrays.items()}
        if "channel" in rows and (axes := self.design.link.channel_axes):
            shared = rows["channel"].size == self.design.link.fft_size * np.prod(axes)
            rows["channel"] = rows["channel"][None] if shared else rows["channel"]
        return {name: array for name, array in rows.items() if len(array) > 1}

    def _arrays_of(self, frames: range) -> dict[str, np.ndarray]:
        length = self.design.link.frame_length
        rows = np.arange(frames.start * length, frames.stop * length)
        # An array that is too short is refused once the waveform's length is known.
        return self.arrays | {
            name: x.take(rows, axis=0, mode="clip") for name, x in self._by_symbol().items()
        }

    def _batch(self, frames: range, windows: ComplexArray) -> Batch:
        """Return whole frames of windows at any level."""
        link, scale = self.design.link, max(np.abs(windows).max(), 1e-300)
        arrays = self._arrays_of(frames) | {"samples": windows / scale}
        batch = symbol_files.checked_batch(self.path, link, arrays, frames.start)
        if "channel" in arrays:
            return fitted_to_channel(link, replace(batch, samples=windows))
        return at_unit_level(link, batch)

    def _bursts(self, blocks: Iterable[ComplexArray], receiver: Receiver) -> Iterator[Batch]:
        tally = Tally()
        yield from WifiFrontEnd(self.design, receiver, tally).batches(blocks)
        if not tally.frames:
            raise InputError(f"{self.path}: holds no whole 802.11a/g/n frame. {tally.skipped()}".strip())
        if tally.skipped():
            warnings.warn(f"{self.path}: {tally.skipped()}", stacklevel=2)

    def _start_of(self, late: int) -> int:
        assert self.recording is not None
        rate_hz = self.design.link.sample_rate_hz
        return self.start + round(late * (self.recording.sample_rate_hz or rate_hz) / rate_hz)


def open_input(
    path: Path, design: Design, file_format: str | None, sample_rate_hz: float | None, start: int
) -> Input:
    """Read a file's arrays, and open its waveform."""
    if start < 0:
        raise InputError(f"--start {start}: samples are counted from 0.")
    link, elements, recording = design.link, None, None
    kind = "recording" if file_format else "elements" if holds_elements(path) else symbol_files.kind_of(path)
    if kind in ("symbols", "elements") and (sample_rate_hz is not None or start):
        flag = "--start" if start else "--sample-rate"
        raise InputError(f"{path}: holds symbols, and {flag} describes a waveform. Leave it out.")
    if kind == "elements":
        elements = read_elements(path, link, design.hardware.input == "equalised")
    is_equalised = elements is not None and elements.weights is not None
    needed = ["samples"] * (kind == "symbols")
    can_estimate = link.grid.trains.any() or not design.channel.known or is_equalised
    needed += ["channel"] * (not can_estimate) + ["pilots"] * (not link.standard and len(link.pilot_bins) > 0)
    arrays = {} if kind == "recording" else symbol_files.read_arrays(path, link, needed * (kind == "symbols"))
    if kind not in ("symbols", "elements"):
        recording = open_recording(path, file_format or ("npz" if kind == "npz" else None), sample_rate_hz)
        if not arrays and _takes_802_11(design):
            return Input(path, design, arrays, recording, start)
    if missing := [name for name in needed if name not in arrays]:
        raise InputError(
            f"{path}: this link's {elements.name if elements else 'waveform'} needs {' and '.join(missing)} "
            "beside it, since no standard fixes its references. Save all in one .npz file; for 802.11 "
            "frames, use wifi-radio."
        )
    has_channel = "channel" in arrays or is_equalised
    if not has_channel and link.training_symbols and not link.standard and "training" not in arrays:
        raise InputError(f"{path}: has no numeric array named channel, nor training to estimate it from.")
    known = has_channel and (design.channel.known or Chain.of(design).demaps)
    if known != design.channel.known and not (is_equalised and design.hardware.input == "equalised"):
        design = changed(design, {"channel.known": known})
    return Input(path, design, arrays, recording, start, elements)


def _takes_802_11(design: Design) -> bool:
    try:
        check_design(design, full=True)
    except InputError:
        return False
    return Chain.of(design).demaps
