"""Our LDPC decoder: its speed beside the `ldpc` package's on one core, and its loss against sum-product.

Needs `pip install ldpc`. Exits with status 1 if ours is under 25 times as fast, or loses over 0.2 dB.
"""

import sys
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from figures import record
from ldpc import BpDecoder
from scipy import sparse

from derotate.common.arrays import BoolArray, FloatArray, IntArray
from derotate.link.codes import ldpc as wimax
from derotate.link.codes.quasi_cyclic import codewords, decode_words
from derotate.link.codes.standard import ITERATIONS
from derotate.link.ofdm import complex_noise
from derotate.link.qam import bit_llrs, bits_to_labels, constellation
from derotate.link.standards.nr.tables import base_graph
from derotate.link.standards.wifi.wide_coding import base_matrix

WORDS = 200
TIMED_WORDS = 40
TIMED_EBN0_DB = 2.5
STEP_DB = 0.1
BLOCK_ERROR_RATE = 0.1
SUM_PRODUCT_ITERATIONS = 50


class Case(NamedTuple):
    base: IntArray
    lifting: int
    sent: slice
    qam: int
    first_ebn0_db: float
    """Below the waterfall."""
    iterations: int = ITERATIONS

    @property
    def message_bits(self) -> int:
        return (self.base.shape[1] - len(self.base)) * self.lifting

    def checks(self) -> list[IntArray]:
        """Return the bits that each block row checks, (degree, lifting)."""
        along = np.arange(self.lifting)
        return [
            np.array([n * self.lifting + (along + row[n]) % self.lifting for n in np.flatnonzero(row >= 0)])
            for row in self.base
        ]

    def draw(self, words: int, ebn0_db: float) -> tuple[IntArray, FloatArray]:
        """Return messages and their ratios in white noise. Only the noise's level follows `ebn0_db`."""
        rng, bits = np.random.default_rng(0), self.qam.bit_length() - 1
        messages = rng.integers(0, 2, (words, self.message_bits), dtype=np.uint8)
        coded = codewords(messages, self.base)
        labels = bits_to_labels(coded[:, self.sent].reshape(words, bits, -1).swapaxes(1, 2))
        variance = labels.shape[1] / self.message_bits / 10 ** (ebn0_db / 10)
        points = constellation(self.qam)[labels] + variance**0.5 * complex_noise(rng, labels.shape)
        llrs = np.zeros(coded.shape, np.float32)
        llrs[:, self.sent] = bit_llrs(points, self.qam, 1 / variance).swapaxes(1, 2).reshape(words, -1)
        return messages, llrs


TIMED = Case(base_graph(1, 384)[:14, :36], 384, slice(768, 768 + 12992), 4, 1.35)
CASES = {
    "NR graph 1, 8448 in 12992, QPSK": TIMED,
    "NR graph 1, 8448 in 10368, 256-QAM": Case(base_graph(1, 384)[:7, :29], 384, slice(768, None), 256, 13.2),
    "NR graph 2, 1280 in 6400, QPSK": Case(base_graph(2, 128), 128, slice(256, None), 4, -0.35),
    "802.11, 972 in 1944, QPSK": Case(base_matrix("1/2"), 81, slice(None), 4, 0.8),
    "802.11, 1620 in 1944, 4096-QAM": Case(base_matrix("5/6"), 81, slice(None), 4096, 22.8),
    "802.16, 1728 in 2304, 64-QAM": Case(wimax.base_matrix(2304), 96, slice(None), 64, 8.6, wimax.ITERATIONS),
}


def ours(case: Case, llrs: FloatArray) -> IntArray:
    return decode_words(llrs, case.base, case.iterations)


def sum_product(case: Case, llrs: FloatArray) -> BoolArray:
    """Layered sum-product, told the true noise level. Words leave as soon as their checks hold."""

    def phi(magnitudes: FloatArray) -> FloatArray:
        return -np.log(np.tanh(magnitudes.clip(1e-7, 30) / 2))

    checks, beliefs, left = case.checks(), llrs.T.copy(), np.arange(len(llrs))
    messages = [np.zeros((*bits.shape, len(llrs)), np.float32) for bits in checks]
    decoded = np.empty(llrs.shape, bool)
    for _ in range(SUM_PRODUCT_ITERATIONS):
        for bits, message in zip(checks, messages, strict=True):
            told = beliefs[bits] - message
            terms, odd = phi(np.abs(told)), (told < 0) ^ np.logical_xor.reduce(told < 0)
            message[:] = phi(terms.sum(axis=0) - terms) * (1 - 2 * odd.view(np.int8))
            beliefs[bits] = told + message
        decoded[left] = beliefs.T < 0
        failing = np.any([np.logical_xor.reduce(beliefs[bits] < 0).any(axis=0) for bits in checks], axis=0)
        beliefs, left = beliefs.compress(failing, axis=1), left[failing]
        messages = [message.compress(failing, axis=2) for message in messages]
    return decoded


def needed_ebn0_db(case: Case, decoder: Callable[[Case, FloatArray], IntArray | BoolArray]) -> float:
    """Return where the block error rate falls through `BLOCK_ERROR_RATE`, by a line in its logarithm."""
    ebn0_db, rates = case.first_ebn0_db - STEP_DB, []
    while not rates or rates[-1] > BLOCK_ERROR_RATE:
        ebn0_db += STEP_DB
        messages, llrs = case.draw(WORDS, ebn0_db)
        decoded = np.vstack([decoder(case, part) for part in np.array_split(llrs, WORDS // 20)])
        rates.append(max((decoded[:, : case.message_bits] != messages).any(axis=1).sum(), 0.5) / WORDS)
    return float(ebn0_db - STEP_DB * np.log(BLOCK_ERROR_RATE / rates[-1]) / np.log(rates[-2] / rates[-1]))


def speeds() -> dict[str, tuple[float, int]]:
    """Return each decoder's least CPU seconds and its wrong words, on the same noisy words."""
    messages, llrs = TIMED.draw(TIMED_WORDS, TIMED_EBN0_DB)
    rows = [row for bits in TIMED.checks() for row in bits.T]
    starts = np.cumsum([0, *map(len, rows)])
    matrix = sparse.csr_matrix((np.ones(starts[-1], np.uint8), np.concatenate(rows), starts))

    def run_ours() -> tuple[float, IntArray]:
        start = time.process_time()
        decoded = ours(TIMED, llrs)
        return time.process_time() - start, decoded

    def run_peer(**settings: object) -> tuple[float, IntArray]:
        peer = BpDecoder(matrix, error_rate=0.1, max_iter=ITERATIONS, **settings)
        seconds, decoded = 0.0, []
        for word in llrs:
            peer.update_channel_probs(1 / (1 + np.exp(np.abs(word, dtype=float))))
            hard = (word < 0).astype(np.uint8)
            syndrome = matrix @ hard % 2
            start = time.process_time()  # Its decoding alone is timed, not the passing of its inputs.
            decoded.append(peer.decode(syndrome) ^ hard)
            seconds += time.process_time() - start
        return seconds, np.array(decoded)

    runs = {"Ours": [run_ours() for _ in range(5)]}
    for schedule in ("parallel", "serial"):
        settings = {"bp_method": "minimum_sum", "ms_scaling_factor": 0.75, "schedule": schedule}
        runs[f"`ldpc`, min-sum, {schedule}"] = [run_peer(**settings) for _ in range(2)]
    runs["`ldpc`, sum-product, parallel"] = [run_peer(bp_method="product_sum")]
    return {
        name: (
            min(s for s, _ in run),
            int((run[0][1][:, : TIMED.message_bits] != messages).any(axis=1).sum()),
        )
        for name, run in runs.items()
    }


def main() -> int:
    timings, bits = speeds(), TIMED_WORDS * TIMED.message_bits
    ratios = {name: seconds / timings["Ours"][0] for name, (seconds, _) in timings.items()}
    rows = [
        [name, f"{bits / s / 1e6:.2f}", f"{ratios[name]:.0f}", wrong] for name, (s, wrong) in timings.items()
    ]
    record("speed/ldpc", ["Decoder", "Mb/s", "Time against ours", "Wrong words"], rows, timed=True)
    needs = {name: [needed_ebn0_db(case, way) for way in (ours, sum_product)] for name, case in CASES.items()}
    rows = [[name, f"{a:.2f}", f"{b:.2f}", f"{a - b:.2f}"] for name, (a, b) in needs.items()]
    record("quality/ldpc", ["Code", "Ours, Eb/N0 in dB", "Sum-product", "Loss"], rows)
    return int(sorted(ratios.values())[1] < 25 or any(a - b > 0.2 for a, b in needs.values()))


if __name__ == "__main__":
    sys.exit(main())
