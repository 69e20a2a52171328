"""The simulated link, for whole frames.

The papers' links are y = exp(iθ)·IFFT(H·S) + w in each window. The others are cut from a true waveform.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, NamedTuple, cast

import numpy as np

from derotate.common.arrays import Array, BoolArray, ComplexArray, FloatArray, IntArray
from derotate.link.batch import Batch, along_subcarriers
from derotate.link.channels import draw_channel, sampled_fast, window_times
from derotate.link.codes import encode_frames, frame_code
from derotate.link.grid import Role
from derotate.link.keys import Link
from derotate.link.ofdm import complex_noise, phasor, to_samples, to_subcarriers
from derotate.link.plain_equaliser import with_equaliser
from derotate.link.qam import bits_to_labels, constellation, label_type
from derotate.link.simulator import ChannelFunction, Setting, TrueWaveform, needs_waveform, send
from derotate.link.waveform import join_frame


def noise_variance(link: Link, ebn0_db: float) -> float:
    """Return N0 for symbols of unit energy, with no charge for pilots or prefix."""
    rate = 1.0 if link.code == "none" else frame_code(link).rate
    return 1 / (link.bits_per_symbol * rate * 10 ** (ebn0_db / 10))


def to_snr_db(link: Link, ebn0_db: float) -> float:
    """Return the SNR on each active subcarrier, 1/N0, that an Eb/N0 stands for."""
    return ebn0_db - 10 * math.log10(noise_variance(link, 0.0))


def to_ebn0_db(link: Link, snr_db: float) -> float:
    """Return the Eb/N0 that gives an SNR on each active subcarrier."""
    return snr_db - to_snr_db(link, 0.0)


def data_symbols(link: Link, symbols: Array) -> Array:
    """Return the data subcarriers of whole frames, (frames, data symbols), in the order of their labels.

    Layers keep their last axis.
    """
    frames = symbols.reshape(-1, link.frame_length * link.fft_size, *link.layer_axis)
    return cast(Array, frames.take(_layout(link).data, axis=1))


class _Layout(NamedTuple):
    known_mask: BoolArray
    """(frame_length or 1, N)."""
    data: IntArray
    """Positions in a flattened frame."""
    order: IntArray
    """For each position, its place among the frame's data, then its known symbols, then one zero."""
    known_count: int


@lru_cache(maxsize=16)
def _layout(link: Link) -> _Layout:
    mask = link.grid.known_mask
    rows = mask[:1] if (mask == mask[0]).all() else mask
    data, known = np.flatnonzero(link.grid.data_mask), np.flatnonzero(mask)
    order = np.full(mask.size, len(data) + len(known))
    order[np.append(data, known)] = np.arange(len(data) + len(known))
    return _Layout(rows, data, order, len(known))


@dataclass(frozen=True)
class Transmission:
    """One set of random draws, which any receiver can be given at any noise level.

    Antennas and layers add last axes, as in a `Batch`. The labels have that of the layers.
    """

    link: Link
    bits: IntArray | None
    """(frames, information bits) on a coded link. The frames of one HARQ round have the same."""
    labels: IntArray
    """(frames, data symbols)."""
    symbols: ComplexArray
    """(M, N): data, pilots and training."""
    known_mask: BoolArray
    """(M or 1, N): which of those symbols the receiver knows."""
    channel: ComplexArray
    """(M or 1, N): as the receiver's window sees it, so with the slopes of timing and SFO."""
    phase: FloatArray
    """(M, N), in radians: both oscillators and the CFO."""
    faded: ComplexArray
    """(M, N): the samples with the channel alone: no phase noise, CFO, ICI of SFO, impairment or noise."""
    rotated: ComplexArray
    """(M, N): the samples before noise."""
    noise: ComplexArray
    """(M, N), of unit variance."""
    true_waveform: TrueWaveform | None = None
    """What the windows were cut from, where the link is simulated as a waveform."""
    equaliser: Callable[[Batch], Batch] | None = None
    """What stands in for the user's own, where `hardware.input` is `equalised`."""

    def batch(self, ebn0_db: float, phase_noise: bool = True) -> Batch:
        """Return what the receiver sees. Receiver `ideal` is given the batch without phase noise.

        That holds the channel and the noise alone, and no other impairment either.
        """
        variance = noise_variance(self.link, ebn0_db)
        samples = self.noise * float(variance**0.5)
        samples += self.rotated if phase_noise else self.faded
        if phase_noise and self.true_waveform:
            samples = self.true_waveform.converted_windows(samples, variance)
        batch = Batch(
            samples,
            self.channel,
            self.symbols * along_subcarriers(self.known_mask, self.symbols).astype(self.symbols.dtype),
            self.known_mask,
            noise_variance=variance,
            true_phase=self.phase if phase_noise else np.zeros_like(self.phase),
            grids=self.link.batch_grids(range(len(self.labels))),
        )
        return self.equaliser(batch) if self.equaliser else batch

    def waveform(self, snr_db: float = math.inf, phase_noise: bool = True) -> ComplexArray:
        """Return all received samples in a row, with their prefixes and each symbol's known phase.

        `snr_db` holds on each active subcarrier. The receiver's windows hold exactly the samples of `batch`.
        Several antennas give (samples, A).
        """
        link, deviation = self.link, 10 ** (-snr_db / 20)
        # The prefixes' own noise is seeded by the windows', so that one transmission has one waveform.
        rng = np.random.default_rng(np.frombuffer(self.noise.ravel()[:4].tobytes(), np.uint32))
        if self.true_waveform:
            return self.true_waveform.with_noise(self.noise, deviation, phase_noise, rng)
        clean, phase = (self.rotated, self.phase) if phase_noise else (self.faded, np.zeros_like(self.phase))
        parts = (a.reshape(-1, link.frame_length, link.fft_size) for a in (clean, phase, self.noise))
        frames = [
            join_frame(link, frame, windows, radians, noise, deviation, rng)
            for frame, (windows, radians, noise) in enumerate(zip(*parts, strict=True))
        ]
        return np.concatenate([np.zeros(0, clean.dtype), *frames])


def transmit(
    design: Setting,
    symbols: int,
    rng: np.random.Generator,
    single: bool = False,
    *,
    channel: ChannelFunction | None = None,
) -> Transmission:
    """Draw whole frames of `design` from `rng`, at least `symbols` symbols, in `single` precision if asked.

    Data, channel, noise and both oscillators have a generator each, so changing one leaves the others' draws
    alone. With `[nr]` the frames are successive slots.

    `channel(waveform, rng)` takes the place of `channel.model`. It maps the sent samples, with a last axis
    for layers if there are several, to as many received ones, with a last axis for antennas likewise. It is
    called more than once with equal generators, and must draw from nothing else.
    """
    link = design.link
    frames = -(-symbols // link.frame_length)
    complex_ = np.dtype("F" if single else "D")
    data_rng, channel_rng, phase_rng, noise_rng = rng.spawn(4)
    draw = _draw_by_standard if link.standard else _draw_with_random_pilots
    bits, labels, sent, marks = draw(link, frames, complex_, data_rng)
    true_waveform = None
    as_waveform = channel is not None or needs_waveform(design)
    if as_waveform and not frames:
        faded = rotated = np.zeros((0, link.fft_size, *link.antenna_axis), complex_)
        response = np.zeros((0, link.fft_size, *link.channel_axes), complex_)
        phase = np.zeros((0, link.fft_size), sent.real.dtype)
    elif as_waveform:
        true_waveform, response, phase = send(design, sent, channel_rng, phase_rng, channel)
        faded, rotated = true_waveform.windows(impaired=False), true_waveform.windows(impaired=True)
    else:
        response = draw_channel(design.channel, link, frames, channel_rng).astype(complex_)
        faded = to_samples(sent * response)
        rotated, phase = _impair(design, sent, response, faded, phase_rng)
        response = response * link.active_mask
    noise = complex_noise(noise_rng, faded.shape, single)
    equaliser = partial(with_equaliser, link, known=design.channel.known) if design.takes_equalised else None
    return Transmission(
        link, bits, labels, sent, marks, response, phase, faded, rotated, noise, true_waveform, equaliser
    )


class _Sent(NamedTuple):
    bits: IntArray | None
    labels: IntArray
    symbols: ComplexArray
    known_mask: BoolArray


def _draw_with_random_pilots(
    link: Link, frames: int, dtype: np.dtype[Any], rng: np.random.Generator
) -> _Sent:
    known_mask, data_positions, order, known_count = _layout(link)
    bits, labels = _draw_data(link, frames, len(data_positions), rng)

    # One table holds the data points, then the QPSK of pilots and training, then zero.
    points = np.concatenate([constellation(link.qam), constellation(4), [0]]).astype(dtype)
    pilots = _random_labels(rng, 4, (frames, known_count)) + np.uint16(link.qam)
    index = np.hstack([labels, pilots, np.full((frames, 1), len(points) - 1, np.uint16)]).take(order, axis=1)
    marks = np.tile(known_mask, (frames if len(known_mask) > 1 else 1, 1))
    return _Sent(bits, labels, points.take(index).reshape(-1, link.fft_size), marks)


def _draw_by_standard(link: Link, frames: int, dtype: np.dtype[Any], rng: np.random.Generator) -> _Sent:
    assert link.standard
    data, roles = _layout(link).data, link.roles_of(range(frames))
    if link.code == "none":
        bits, labels = _draw_data(link, frames, len(data) * link.layers, rng)
        placed = np.zeros((frames, link.grid.roles.size, *link.layer_axis), labels.dtype)
        placed[:, data] = labels.reshape(frames, len(data), *link.layer_axis)
    else:
        repeats = link.standard.transmissions
        bits = _draw_bits(link, -(-frames // repeats), rng).repeat(repeats, axis=0)[:frames]
        placed = encode_frames(link, bits)
    symbols = link.known_values(range(frames)).astype(dtype, copy=False)
    is_data = roles == Role.DATA
    symbols[is_data] = constellation(link.qam).astype(dtype).take(placed.reshape(symbols.shape)[is_data])
    return _Sent(bits, placed.take(data, axis=1), symbols, roles >= Role.PILOT)


def _impair(
    design: Setting, sent: ComplexArray, response: ComplexArray, faded: ComplexArray, rng: np.random.Generator
) -> tuple[ComplexArray, FloatArray]:
    """Return the windows after both oscillators and the offsets, and the sum of their phases."""
    link, channel, real = design.link, design.channel, sent.real.dtype
    frames = len(sent) // link.frame_length
    phase = design.oscillator.phase(link, frames, rng, real)
    if channel.frequency_offset_hz:
        times = window_times(link)[:, None] + np.arange(link.fft_size)
        phase += 2 * np.pi * channel.frequency_offset_hz / link.sample_rate_hz * times
    total = phase = phase.reshape(sent.shape)
    if design.tx_oscillator is not None:
        at_sender = design.tx_oscillator.phase(link, frames, rng.spawn(1)[0], real).reshape(sent.shape)
        # The response holds the window's advance, which will roll the samples and this phase back.
        turned = to_samples(sent) * phasor(np.roll(at_sender, -link.advance, axis=1))
        faded, total = to_samples(to_subcarriers(turned) * response), phase + at_sender
    if channel.clock_offset_ppm:
        faded = sampled_fast(to_subcarriers(faded), channel.clock_offset_ppm)
    return faded * phasor(phase), total


def _draw_data(
    link: Link, frames: int, count: int, rng: np.random.Generator
) -> tuple[IntArray | None, IntArray]:
    if link.code == "none":
        return None, _random_labels(rng, link.qam, (frames, count))
    bits = _draw_bits(link, frames, rng)
    return bits, bits_to_labels(frame_code(link).encode(bits).reshape(frames, count, link.bits_per_symbol))


def _draw_bits(link: Link, blocks: int, rng: np.random.Generator) -> IntArray:
    return _random_labels(rng, 2, (blocks, frame_code(link).information_bits))


def _random_labels(rng: np.random.Generator, order: int, shape: tuple[int, int]) -> IntArray:
    """Draw labels below a power of two, several from each word of the generator."""
    count, dtype = shape[0] * shape[1], label_type(order)
    words = rng.integers(0, 1 << 64, -(-count * dtype.itemsize // 8), np.uint64)
    return words.view(dtype)[:count].reshape(shape) & order - 1
