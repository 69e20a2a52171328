"""The link, oscillators and receivers of Syrjälä and Valkama.

The paper is 'Analysis and mitigation of phase noise and sampling jitter in OFDM radio receivers'.
"""

import math
from collections.abc import Mapping

from derotate.design.schema import Design
from derotate.golden import load_design
from derotate.studies.reproduce.experiment import Paper

PAPER = Paper("lte")

Settings = Mapping[str, object]

SNR_DB = 18
PACKET_SYMBOLS = 12
LABELS = {
    "ideal": "No phase noise",
    "cpe": "CPE only",
    "petrovic": "Petrovic",
    "bittner": "Bittner",
    "li-te": "LI-TE",
    "refined": "Refined",
}
ICI_RECEIVERS = ("petrovic", "bittner", "li-te")
EVA: Settings = {"channel.model": "eva"}
FREE_RUNNING: Settings = {"oscillator.model": "wiener", "oscillator.beta_t": 100 / 15e3}
# Counted from each edge of the band, so that no data subcarrier lies beyond the outer pilots.
EVERY_NINTH: Settings = {"link.pilots": [*range(-300, 0, 9), *range(3, 301, 9)]}


def lte(*settings: Settings) -> Design:
    return load_design("lte", {key: value for table in settings for key, value in table.items()})


def jitter(rms_ps: float) -> Settings:
    return {"oscillator.model": "jitter", "oscillator.rms_ps": rms_ps}


def estimated(method: str) -> Settings:
    return {"channel.known": False, "ici.channel": method}


def ebn0_db(snr_db: float) -> float:
    """Return the Eb/N0 of 16-QAM at an SNR on each active subcarrier."""
    return snr_db - 10 * math.log10(4)
