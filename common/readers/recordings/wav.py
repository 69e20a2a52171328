"""WAV files, with I and Q as the first two channels."""

from pathlib import Path

from derotate.common.errors import InputError
from derotate.common.files import open_input
from derotate.common.readers.recordings.binary import to_complex
from derotate.common.readers.recordings.recording import BLOCK_SAMPLES, Blocks, Recording, parsing


def is_wav(path: Path) -> bool:
    """Tell whether a file starts as RIFF, RF64 or Wave64 does. A pipe is left unread."""
    if not path.is_file():
        return False
    with open_input(path) as handle:
        head = handle.read(28)
    return (head[:4], head[8:12]) in [(tag, b"WAVE") for tag in (b"RIFF", b"RIFX", b"RF64")] or (
        head[:4] + head[24:] == b"riffwave"
    )


def open_wav(path: Path) -> Recording:
    """Open a WAV file of any sample type. Integers are scaled to a full scale of 1."""
    import soundfile

    if not is_wav(path):
        raise InputError(f"{path}: has no WAV header, or is a pipe. Give the samples' type with --format.")
    with parsing(path, "a WAV file"):
        header = soundfile.info(path)
    if header.channels < 2:
        raise InputError(f"{path}: has one channel, so its samples are real. I and Q need a channel each.")

    def read() -> Blocks:
        with parsing(path, "a WAV file"), soundfile.SoundFile(path) as file:
            while len(frames := file.read(2 * BLOCK_SAMPLES // file.channels)):
                yield to_complex(frames[:, :2]), file.tell() / file.frames

    return Recording((path,), read, float(header.samplerate))
