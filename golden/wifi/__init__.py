"""The 802.11a/g/n front end: from a recording to any receiver's batch, and from its symbols to frames."""

from derotate.golden.front_end import Frame
from derotate.golden.wifi.decoder import capture_batch, decode_bursts, ht_design
from derotate.golden.wifi.search import Tally, find_bursts
from derotate.golden.wifi.soft_decoder import SoftDecoder
from derotate.link.standards.wifi.transmitter import modulate, modulate_ht, with_fcs

__all__ = [
    "Frame",
    "SoftDecoder",
    "Tally",
    "capture_batch",
    "decode_bursts",
    "find_bursts",
    "ht_design",
    "modulate",
    "modulate_ht",
    "with_fcs",
]
