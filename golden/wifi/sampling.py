"""Which channel a recording holds. Those of 10 and 5 MHz are the 20 MHz signal, slowed down."""

from derotate.common.errors import InputError
from derotate.common.readers.recordings.resampling import LEAST_RATIO
from derotate.golden.recordings import Recording

BANDWIDTHS_HZ = (20e6, 10e6, 5e6)


def channel_bandwidth_hz(recording: Recording, given_hz: float | None = None) -> float:
    """Return the channel's width, which is its own sample rate: as given, or else the widest that fits."""
    if given_hz not in (None, *BANDWIDTHS_HZ):
        raise InputError(f"--bandwidth {given_hz:g}: a channel is 20e6, 10e6 or 5e6 Hz wide.")
    rate_hz = recording.sample_rate_hz or BANDWIDTHS_HZ[0]
    return given_hz or next((width for width in BANDWIDTHS_HZ if LEAST_RATIO * width <= rate_hz), 5e6)


def how_it_was_read(recording: Recording, bandwidth_hz: float) -> str:
    """Return sentences on the rate and whatever else was assumed, for when no frame is found."""
    rate_hz = recording.sample_rate_hz or bandwidth_hz
    origin = "" if recording.sample_rate_hz else ", which was assumed: the file gives no rate"
    channel = f"It was read as a {bandwidth_hz / 1e6:g} MHz channel at {rate_hz / 1e6:g} MS/s{origin}."
    return f"{channel} {recording.assumption}".strip()
