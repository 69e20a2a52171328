"""Users' files: I/Q recordings as a stream of samples, and arrays of OFDM symbols."""

from derotate.golden.recordings.formats import open_recording
from derotate.golden.recordings.recording import Recording
from derotate.golden.recordings.symbols import read_symbols

__all__ = ["Recording", "open_recording", "read_symbols"]
