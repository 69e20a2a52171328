"""Our soft Viterbi decoder beside IT++'s, on the same noisy frames and one core.

Needs g++ and IT++ (Debian: libitpp-dev). Exits with status 1 if ours is slower or makes more errors.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from figures import record
from peers.itpp_peers import build_peer

from derotate.link.codes.viterbi import MEMORY, convolve, viterbi

CASES = {"200 frames of 2,240 bits": (200, 2240), "One frame of 448,000 bits": (1, 448_000)}
EBN0_DB = 2.0
REPEATS = 3


def compare(peer: Path, frames: int, steps: int) -> tuple[float, int, float, int]:
    """Return the least CPU seconds and the bit errors, ours and then the peer's."""
    rng = np.random.default_rng(0)
    bits = rng.integers(0, 2, (frames, steps - MEMORY), dtype=np.uint8)
    sent = 1.0 - 2 * convolve(np.pad(bits, ((0, 0), (0, MEMORY))))
    llrs = sent + rng.standard_normal(sent.shape) * 10 ** (-EBN0_DB / 20)
    files = [peer.with_name("llrs"), peer.with_name("bits")]
    for array, path in zip((llrs, bits), files, strict=True):
        array.tofile(path)
    ours, theirs = [], []
    for _ in range(REPEATS):
        start = time.process_time()
        decoded = viterbi(llrs)
        ours.append(time.process_time() - start)
        seconds, errors = subprocess.check_output([peer, *files, str(frames), str(steps)]).split()
        theirs.append(float(seconds))
    return min(ours), int((decoded[:, :-MEMORY] != bits).sum()), min(theirs), int(errors)


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        peer = build_peer("itpp_viterbi", Path(folder))
        results = {name: compare(peer, *shape) for name, shape in CASES.items()}
    rows = []
    for name, (ours, our_errors, theirs, their_errors) in results.items():
        rates = (f"{np.prod(CASES[name]) / seconds / 1e6:.1f} Mb/s" for seconds in (ours, theirs))
        rows.append([name, *rates, f"{theirs / ours:.1f}"])
        print(f"{name}: {our_errors} bit errors, and {their_errors} from IT++")
    record("speed/viterbi", ["Input", "Ours", "IT++", "Ratio"], rows, timed=True)
    # Ours adds in single precision, so a near tie may fall the other way.
    return int(any(ours > theirs or a > 1.01 * b for ours, a, theirs, b in results.values()))


if __name__ == "__main__":
    sys.exit(main())
