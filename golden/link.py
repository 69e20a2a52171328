"""The simulated link: y = exp(iθ)·IFFT(H·S) + w, for whole frames."""

from dataclasses import dataclass

import numpy as np

from derotate.golden.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from derotate.golden.channels import draw_channel
from derotate.golden.codes import frame_code
from derotate.golden.design.link import Link
from derotate.golden.design.schema import Design
from derotate.golden.interface import Batch
from derotate.golden.ofdm import complex_noise, phasor, to_samples
from derotate.golden.qam import bits_to_labels, constellation


def noise_variance(link: Link, ebn0_db: float) -> float:
    """Return N0 for symbols of unit energy, with no charge for pilots or prefix."""
    rate = 1.0 if link.code == "none" else frame_code(link).rate
    return 1 / (link.bits_per_symbol * rate * 10 ** (ebn0_db / 10))


def data_symbols(link: Link, symbols: ComplexArray) -> ComplexArray:
    """Return the data subcarriers of whole frames, (frames, data symbols), in the order of their labels."""
    positions = np.flatnonzero(link.frame_data_mask())
    return symbols.reshape(-1, link.frame_length * link.fft_size).take(positions, axis=1)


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
    channel: ComplexArray
    phase: FloatArray
    faded: ComplexArray
    """(M, N): the samples before phase noise and noise."""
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
            self.symbols * self.known_mask,
            self.known_mask,
            noise_variance=variance,
            true_phase=self.phase if phase_noise else np.zeros_like(self.phase),
        )


def transmit(design: Design, symbols: int, rng: np.random.Generator, single: bool = False) -> Transmission:
    """Draw at least `symbols` symbols in whole frames, in single precision if asked.

    Data, channel, oscillator and noise have a generator each, so changing one leaves the others' draws alone.
    """
    link = design.link
    frames = -(-symbols // link.frame_length)
    real, complex_ = (np.float32, np.complex64) if single else (np.float64, np.complex128)
    data_rng, channel_rng, phase_rng, noise_rng = rng.spawn(4)
    known_mask, data_mask = link.frame_known_mask(), link.frame_data_mask()
    bits, labels = _draw_data(link, frames, int(data_mask.sum()), data_rng)

    # One table holds the data points, then the QPSK of pilots and training, then zero.
    points = np.concatenate([constellation(link.qam), constellation(4), [0]]).astype(complex_)
    index = np.full((frames, known_mask.size), len(points) - 1, dtype=np.uint16)
    index[:, np.flatnonzero(data_mask)] = labels
    pilots = data_rng.integers(link.qam, link.qam + 4, (frames, int(known_mask.sum())), dtype=np.uint16)
    index[:, np.flatnonzero(known_mask)] = pilots
    sent = points.take(index).reshape(-1, link.fft_size)

    channel = draw_channel(design.channel, link, frames, channel_rng).astype(complex_)
    faded = to_samples(sent * channel)
    phase = design.oscillator.phase(link, frames, phase_rng, real).reshape(sent.shape)
    same_layout = (known_mask == known_mask[0]).all()
    return Transmission(
        link,
        bits,
        labels,
        sent,
        known_mask[:1] if same_layout else np.tile(known_mask, (frames, 1)),
        channel,
        phase,
        faded,
        faded * phasor(phase),
        complex_noise(noise_rng, sent.shape, single),
    )


def _draw_data(
    link: Link, frames: int, count: int, rng: np.random.Generator
) -> tuple[IntArray | None, IntArray]:
    if link.code == "none":
        return None, rng.integers(0, link.qam, (frames, count), dtype=np.uint8)
    code = frame_code(link)
    bits = rng.integers(0, 2, (frames, code.information_bits), dtype=np.uint8)
    return bits, bits_to_labels(code.encode(bits).reshape(frames, count, link.bits_per_symbol))
