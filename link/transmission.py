"""The simulated link: y = exp(iθ)·IFFT(H·S) + w in the receiver's window of each symbol, for whole frames."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Protocol, cast

import numpy as np

from derotate.common.arrays import Array, BoolArray, ComplexArray, FloatArray, IntArray
from derotate.link.batch import Batch
from derotate.link.channels import draw_channel, sampled_fast, window_times
from derotate.link.codes import frame_code
from derotate.link.keys import Channel, Link
from derotate.link.ofdm import complex_noise, phasor, to_samples, to_subcarriers
from derotate.link.oscillators import Oscillator
from derotate.link.qam import bits_to_labels, constellation, label_type
from derotate.link.waveform import join_frame


class Setting(Protocol):
    """The tables of a design that say what is sent, and through what."""

    @property
    def link(self) -> Link: ...
    @property
    def channel(self) -> Channel: ...
    @property
    def oscillator(self) -> Oscillator: ...
    @property
    def tx_oscillator(self) -> Oscillator | None: ...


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
    """Return the data subcarriers of whole frames, (frames, data symbols), in the order of their labels."""
    frames = symbols.reshape(-1, link.frame_length * link.fft_size)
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
    """One set of random draws, which any receiver can be given at any noise level."""

    link: Link
    bits: IntArray | None
    """(frames, information bits) on a coded link."""
    labels: IntArray
    """(frames, data symbols)."""
    symbols: ComplexArray
    """(M, N): data, pilots and training."""
    known_mask: BoolArray
    """(M or 1, N): which of those symbols the receiver knows."""
    channel: ComplexArray
    """(M or 1, N): as the receiver's window sees it, so with the slopes of timing and clock offsets."""
    phase: FloatArray
    """(M, N), in radians: both oscillators and the frequency offset."""
    faded: ComplexArray
    """(M, N): the samples before phase noise, frequency offset, the ICI of a clock offset, and noise."""
    rotated: ComplexArray
    """(M, N): the samples before noise."""
    noise: ComplexArray
    """(M, N), of unit variance."""

    def batch(self, ebn0_db: float, phase_noise: bool = True) -> Batch:
        """Return what the receiver sees. Receiver `ideal` is given the batch without phase noise."""
        variance = noise_variance(self.link, ebn0_db)
        samples = self.noise * float(variance**0.5)
        samples += self.rotated if phase_noise else self.faded
        return Batch(
            samples,
            self.channel,
            self.symbols * self.known_mask.astype(self.symbols.dtype),
            self.known_mask,
            noise_variance=variance,
            true_phase=self.phase if phase_noise else np.zeros_like(self.phase),
        )

    def waveform(self, snr_db: float = math.inf, phase_noise: bool = True) -> ComplexArray:
        """Return all received samples in a row, with their prefixes and each symbol's known phase.

        `snr_db` holds on each active subcarrier. The receiver's windows hold exactly the samples of `batch`.
        """
        link, deviation = self.link, 10 ** (-snr_db / 20)
        clean, phase = (self.rotated, self.phase) if phase_noise else (self.faded, np.zeros_like(self.phase))
        # The prefixes' own noise is seeded by the windows', so that one transmission has one waveform.
        rng = np.random.default_rng(np.frombuffer(self.noise[:1, :4].tobytes(), np.uint32))
        parts = (a.reshape(-1, link.frame_length, link.fft_size) for a in (clean, phase, self.noise))
        frames = [
            join_frame(link, frame, windows, radians, noise, deviation, rng)
            for frame, (windows, radians, noise) in enumerate(zip(*parts, strict=True))
        ]
        return np.concatenate([np.zeros(0, clean.dtype), *frames])


def transmit(design: Setting, symbols: int, rng: np.random.Generator, single: bool = False) -> Transmission:
    """Draw whole frames of `design` from `rng`, at least `symbols` symbols, in `single` precision if asked.

    Data, channel, noise and both oscillators have a generator each, so changing one leaves the others' draws
    alone. Frames are independent, and with `[nr]` they are successive slots.
    """
    link = design.link
    frames = -(-symbols // link.frame_length)
    complex_ = np.dtype("F" if single else "D")
    data_rng, channel_rng, phase_rng, noise_rng = rng.spawn(4)
    known_mask, data_positions, order, known_count = _layout(link)
    bits, labels = _draw_data(link, frames, len(data_positions), data_rng)

    # One table holds the data points, then the QPSK of pilots and training, then zero.
    points = np.concatenate([constellation(link.qam), constellation(4), [0]]).astype(complex_)
    pilots = _random_labels(data_rng, 4, (frames, known_count)) + np.uint16(link.qam)
    index = np.hstack([labels, pilots, np.full((frames, 1), len(points) - 1, np.uint16)]).take(order, axis=1)
    sent: ComplexArray = points.take(index).reshape(-1, link.fft_size)
    marks = np.tile(known_mask, (frames if len(known_mask) > 1 else 1, 1))
    if link.standard:
        np.copyto(sent, link.known_values(range(frames)), where=marks)

    response = draw_channel(design.channel, link, frames, channel_rng).astype(complex_)
    faded = to_samples(sent * response)
    rotated, phase = _impair(design, sent, response, faded, phase_rng)
    return Transmission(
        link,
        bits,
        labels,
        sent,
        marks,
        response * link.active_mask,
        phase,
        faded,
        rotated,
        complex_noise(noise_rng, sent.shape, single),
    )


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
    code = frame_code(link)
    bits = _random_labels(rng, 2, (frames, code.information_bits))
    return bits, bits_to_labels(code.encode(bits).reshape(frames, count, link.bits_per_symbol))


def _random_labels(rng: np.random.Generator, order: int, shape: tuple[int, int]) -> IntArray:
    """Draw labels below a power of two, several from each word of the generator."""
    count, dtype = shape[0] * shape[1], label_type(order)
    words = rng.integers(0, 1 << 64, -(-count * dtype.itemsize // 8), np.uint64)
    return words.view(dtype)[:count].reshape(shape) & order - 1
