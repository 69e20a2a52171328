"""Users' files: I/Q recordings as a stream of samples, and arrays of OFDM symbols."""

from derotate.common.readers.recordings.formats import open_recording
from derotate.common.readers.recordings.recording import Recording
from derotate.link.symbol_files import read_symbols

__all__ = ["Recording", "open_recording", "read_symbols"]
