"""A wordlength study from Python: `Fxp` values in, and tuned formats and `Fxp` values out.

python examples/wordlength_study.py [FOLDER]

The link is small so that this takes seconds. It writes tuned.toml and study.html.
"""

import sys
from pathlib import Path

import numpy as np
from fxpmath import Fxp

from derotate.golden import load_design, save_design, transmit
from derotate.studies import wordlength as study

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "derotate-out")
design = load_design(overrides={"receiver": "cpe", "link.fft_size": 16, "link.pilots": [0, 4, 8, 12]})

# Stand-ins for your own data: a 12-bit converter's samples, a channel estimate and the pilots.
sent = transmit(design, 1000, np.random.default_rng(0))
gain = 0.8 * np.exp(0.5j)
samples = Fxp(gain * sent.batch(ebn0_db=14).samples, True, 12, 9, rounding="around")
channel = Fxp(gain * sent.channel, True, 12, 10, rounding="around")
recording = study.batch_from_fxp(design, samples, channel, sent.symbols[:, design.link.pilot_bins])

# A first guess at the formats, with one mistake in it.
design = study.formats_like(design, sample=samples, channel=channel, spectrum=Fxp(dtype="fxp-s12/11"))
bench = study.Bench(design, recording)
ranges = study.range_report(bench)
print(ranges.verdict)

# The converter's format is given, so the search leaves it.
[result] = study.search(bench, [0.1], keep=["sample"])
tuned = result.tuned
print(f"Tuned: {tuned.loss} dB, {tuned.cost.luts} LUTs, spectrum {tuned.formats['spectrum']}")

symbols = study.receive_fxp(tuned.design, recording)
print(f"Equalised symbols: {symbols.dtype}, shape {symbols.shape}")

save_design(tuned.design, folder / "tuned.toml")
levels = study.sweep(study.Bench(tuned.design, recording), "back-off", [0, 3, 6, 12])
study.write_report(study.Findings(design, bench.measure, [result], ranges, [levels]), folder / "study.html")
