"""From the sent symbols to the received waveform, through everything that a design names."""

from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from scipy import fft

from derotate.common.arrays import BoolArray, ComplexArray, FloatArray
from derotate.link.channels import within_prefix
from derotate.link.impairments import Impairments
from derotate.link.keys import Channel, Link
from derotate.link.ofdm import complex_noise, phasor, power
from derotate.link.oscillators import Oscillator
from derotate.link.qam import constellation
from derotate.link.simulator.fading import Fading
from derotate.link.simulator.multipath import Multipath
from derotate.link.simulator.own_channel import ChannelFunction, OwnChannel
from derotate.link.simulator.radio import converted, mixed
from derotate.link.simulator.timeline import Timeline

# Beyond this, the papers' way to draw Doppler, from a matrix over the frame's symbols, is slow and large.
_LONGEST_DOPPLER_MATRIX = 4096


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
    @property
    def impairments(self) -> Impairments: ...
    @property
    def is_field_link(self) -> bool: ...
    @property
    def takes_equalised(self) -> bool: ...


def needs_waveform(design: Setting) -> bool:
    """Return whether a design asks for more than the papers' model of separate windows holds."""
    link, channel = design.link, design.channel
    return bool(
        design.is_field_link
        or link.antennas > 1
        or channel.doppler_hz
        or channel.timing_spread
        or channel.model == "taps"
        or not channel.fading
        or design.impairments != Impairments()
        or (channel.doppler and link.frame_length > _LONGEST_DOPPLER_MATRIX)
        or not within_prefix(channel, link)
    )


@dataclass(frozen=True)
class TrueWaveform:
    """The received samples before noise."""

    timeline: Timeline
    impairments: Impairments
    clean: ComplexArray
    """(A, samples): with the channel alone."""
    impaired: ComplexArray
    """(A, samples): with everything but the ADC, which comes after the noise."""

    def windows(self, impaired: bool) -> ComplexArray:
        """Return the receiver's windows, (M, N) or (M, N, A)."""
        return _antennas_last(self.timeline.unturned(self.impaired if impaired else self.clean))

    def converted_windows(self, windows: ComplexArray, noise_variance: float) -> ComplexArray:
        """Return noisy windows as they leave the ADC."""
        if not self.impairments.adc_bits:
            return windows
        line, shape = self.timeline, (-1, *(1,) * (windows.ndim - 1))
        turns = line.turns.astype(windows.dtype).reshape(shape)
        powers = self._frame_powers(noise_variance)[line.frame_of_symbol].reshape(shape)
        return converted(self.impairments, windows * turns, powers) * turns.conj()

    def with_noise(
        self, noise: ComplexArray, deviation: float, impaired: bool, rng: np.random.Generator
    ) -> ComplexArray:
        """Return the waveform, (samples,) or (samples, A). Its windows have this unit `noise`."""
        line, size = self.timeline, self.timeline.link.fft_size
        added = complex_noise(rng, self.clean.shape, self.clean.dtype == np.complex64)
        turned = noise.reshape(len(line), size, -1) * line.turns.astype(noise.dtype)[:, None, None]
        added[:, line.window_starts[:, None] + np.arange(size)] = np.moveaxis(turned, -1, 0)
        samples = (self.impaired if impaired else self.clean) + deviation * added
        if impaired and self.impairments.adc_bits:
            powers = self._frame_powers(deviation**2).repeat(line.frame_samples)
            samples = converted(self.impairments, samples, powers)
        return _antennas_last(samples)

    def _frame_powers(self, noise_variance: float) -> FloatArray:
        """Return the power in each frame, on the strongest antenna, to which the AGC sets all of them."""
        energies = np.add.reduceat(power(self.impaired), self.timeline.frame_starts, axis=1, dtype=float)
        return energies.max(axis=0) / self.timeline.frame_samples + noise_variance


def send(
    design: Setting,
    sent: ComplexArray,
    channel_rng: np.random.Generator,
    phase_rng: np.random.Generator,
    function: ChannelFunction | None,
) -> tuple[TrueWaveform, ComplexArray, FloatArray]:
    """Return the waveform of the symbols `sent`, and the `channel` and `phase` of their `Transmission`."""
    link, channel, impairments, dtype = design.link, design.channel, design.impairments, sent.dtype
    line = Timeline.of(link, len(sent) // link.frame_length)
    ours_rng, sender_rng, others_rng, adjacent_rng, mixer_rng = channel_rng.spawn(5)
    symbols = np.moveaxis(sent.reshape(len(line), link.fft_size, -1), 2, 1)

    sender = _Sender.draw(design, line, link.active_mask, function, dtype, ours_rng, phase_rng.spawn(1)[0])
    clean = received = sender.received(symbols, impaired=False)
    emitted = _emitted(impairments, line, symbols, sender_rng)
    if emitted is not symbols or sender.phase is not None or channel.clock_offset_ppm:
        received = sender.received(emitted)
    if impairments.other_users_db is not None:
        masks = np.concatenate([impairments.others_mask(link, frame) for frame in range(line.frames)])
        used = np.asarray(masks.any(axis=0))
        other = _Sender.draw(design, line, used, function, dtype, *others_rng.spawn(2))
        theirs = _random_points(link.qam, np.broadcast_to(masks[:, None], symbols.shape), dtype, others_rng)
        received = received + other.received(theirs) * 10 ** (impairments.other_users_db / 20)
    if impairments.adjacent_db is not None:
        received = received + _adjacent_channel(impairments, line, adjacent_rng).astype(dtype)

    phase = _unbroken_phase(design.oscillator, line, sent.real.dtype, phase_rng)
    if channel.frequency_offset_hz:
        phase = phase + 2 * np.pi * channel.frequency_offset_hz / link.sample_rate_hz * np.arange(len(phase))
    received = received * phasor(phase).astype(dtype, copy=False)
    received = mixed(impairments, received, float(link.active_mask.mean()), mixer_rng)

    total = line.cut(phase)
    if sender.phase is not None:
        sent_at = line.window_starts - np.rint(sender.path.lateness).astype(int)
        total += line.cut(sender.phase, sent_at.clip(0, line.samples - link.fft_size))
    response = np.moveaxis((sender.own or sender.path).response(dtype), 3, 1)
    response *= link.active_mask[:, None, None]
    response = response if link.antennas > 1 else response[..., 0, 0]
    return TrueWaveform(line, impairments, clean, received), np.ascontiguousarray(response), total


@dataclass(frozen=True)
class _Sender:
    """One sender's oscillator, and its way to the receiver."""

    path: Multipath
    own: OwnChannel | None
    phase: FloatArray | None
    clock_offset_ppm: float

    @classmethod
    def draw(
        cls,
        design: Setting,
        line: Timeline,
        used: BoolArray,
        function: ChannelFunction | None,
        dtype: np.dtype[Any],
        channel_rng: np.random.Generator,
        phase_rng: np.random.Generator,
    ) -> "_Sender":
        channel, oscillator, own = design.channel, design.tx_oscillator, None
        if function is None:
            path = Multipath.draw(channel, line, used, channel_rng)
        else:
            flat = channel.model_copy(update={"model": "awgn", "directional": False, "normalise": False})
            apart = np.tile(np.eye(line.link.layers, dtype=complex)[..., None], (line.frames, 1, 1, 1))
            path = replace(Multipath.draw(flat, line, used, channel_rng), fading=Fading(np.zeros(1), apart))
            own = OwnChannel(function, path, int(channel_rng.integers(1 << 63)))
        phase = _unbroken_phase(oscillator, line, np.finfo(dtype).dtype, phase_rng) if oscillator else None
        return cls(path, own, phase, channel.clock_offset_ppm)

    def received(self, symbols: ComplexArray, impaired: bool = True) -> ComplexArray:
        samples = self.path.carry(symbols, *((self.phase, self.clock_offset_ppm) if impaired else ()))
        return self.own(samples) if self.own else samples


def _unbroken_phase(
    oscillator: Oscillator, line: Timeline, dtype: np.dtype[Any], rng: np.random.Generator
) -> FloatArray:
    """Return the phase at every sample. Each frame has a draw of its own."""
    lengths = line.frame_samples
    phase = oscillator.unbroken_phase(line.link, line.frames, int(lengths.max()), rng, dtype)
    return phase[np.arange(lengths.max()) < lengths[:, None]]


def _emitted(
    impairments: Impairments, line: Timeline, symbols: ComplexArray, rng: np.random.Generator
) -> ComplexArray:
    """Return what our sender really sends: `symbols`, (M, L, N), with an SSB and with its EVM."""
    ssb_rng, evm_rng = rng.spawn(2)
    if impairments.ssb_db is not None:
        mask = np.concatenate([impairments.ssb_mask(line.link, frame) for frame in range(line.frames)])[
            :, None
        ]
        symbols = symbols + _random_points(4, mask, symbols.dtype, ssb_rng) * 10 ** (impairments.ssb_db / 20)
    if impairments.tx_evm_db is not None:
        error = complex_noise(evm_rng, symbols.shape, symbols.dtype == np.complex64) * (symbols != 0)
        symbols = symbols + error * 10 ** (impairments.tx_evm_db / 20)
    return symbols


def _random_points(
    order: int, mask: BoolArray, dtype: np.dtype[Any], rng: np.random.Generator
) -> ComplexArray:
    points: ComplexArray = constellation(order).astype(dtype).take(rng.integers(0, order, mask.shape)) * mask
    return points


def _adjacent_channel(impairments: Impairments, line: Timeline, rng: np.random.Generator) -> ComplexArray:
    """Return Gaussian noise from the adjacent channel's edge up to half the sample rate, (A, samples)."""
    assert impairments.adjacent_db is not None
    size = fft.next_fast_len(line.samples)
    inside = np.fft.fftfreq(size) >= impairments.adjacent_edge(line.link)
    spectrum = np.zeros(size, np.complex64)
    spectrum[inside] = complex_noise(rng, (int(inside.sum()),), single=True)
    gains = phasor(2 * np.pi * rng.random((line.link.antennas, 1))) * 10 ** (impairments.adjacent_db / 20)
    return fft.ifft(spectrum, norm="ortho")[: line.samples] * gains


def _antennas_last(samples: ComplexArray) -> ComplexArray:
    return np.ascontiguousarray(samples[0] if len(samples) == 1 else np.moveaxis(samples, 0, -1))
