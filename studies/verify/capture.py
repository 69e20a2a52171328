"""An 802.11 capture as a radio core's stimulus."""

from pathlib import Path

import numpy as np

from derotate.common.errors import InputError
from derotate.design.schema import Design
from derotate.golden.recordings import open_recording
from derotate.golden.wifi.decoder import frames_and_points, groups
from derotate.golden.wifi.front_end import WifiFrontEnd
from derotate.golden.wifi.sampling import channel_bandwidth_hz, how_it_was_read
from derotate.golden.wifi.search import Tally
from derotate.link.batch import Batch
from derotate.rtl.tools.export import Tell
from derotate.studies.against_golden import Score, scorer
from derotate.studies.models import make_receiver


def radio_capture(
    path: Path, design: Design, file_format: str | None, max_symbols: int, tell: Tell
) -> tuple[Batch, Score]:
    """Return a recording's first whole frames, and a score: the mean over those with a good checksum."""
    if design.link.standard:
        raise InputError("--input takes an 802.11 capture, for a design like wifi-radio. Leave it out.")
    receiver, tally = make_receiver(design), Tally()
    front_end, recording = WifiFrontEnd(design, receiver, tally), open_recording(path, file_format)
    bandwidth_hz = channel_bandwidth_hz(recording)
    arrivals = front_end.arrivals(recording.blocks(bandwidth_hz))
    if not (found := next(groups(arrivals, max_symbols, lambda each: len(each.header.grid)), None)):
        raise InputError(f"{path}: {tally.advice(bandwidth_hz, how_it_was_read(recording, bandwidth_hz))}")
    batch, sizes = front_end.batch(found), [len(each.header.grid) for each in found]
    golden, ends = receiver(batch), np.cumsum(sizes)
    decoded, points = frames_and_points(found, sizes, golden)
    good = [frame.fcs_ok for frame in decoded]
    tell(f"The loss against golden is taken on the {sum(good)} of {len(good)} frames with a valid checksum")
    # A receiver's own decisions would flatter it, so they stand in only where no checksum holds.
    sent = np.where(np.isnan(points), batch.nearest_points(design.link, golden.symbols), points)
    # If no checksum holds, every frame counts.
    frames = [
        slice(end - size, end) for end, size, ok in zip(ends, sizes, good, strict=True) if ok or not any(good)
    ]
    return batch, scorer(design, batch, sent, golden, frames)
