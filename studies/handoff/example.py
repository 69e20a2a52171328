"""One frame of a radio core's standard, as the words that its controller sends."""

from contextlib import suppress
from dataclasses import dataclass

from derotate.common.errors import InputError
from derotate.design.schema import Design
from derotate.link.grid import Grid
from derotate.link.standards.wifi.frame import Header
from derotate.link.standards.wifi.legacy import RATES
from derotate.rtl.core.radio.driver import Driver, Write

_WORDS_IN_A_LINE = 8
_MOST_SYMBOLS = 20
_WIFI_RATE_MBPS, _WIFI_BYTES = 54, 100


@dataclass(frozen=True)
class Example:
    title: str
    writes: list[str]
    """Lines of an address and the words from there on."""
    descriptors: list[tuple[str, dict[str, int]]]
    """Each one's word in hexadecimal, and its fields."""
    symbols: int


def worked_example(design: Design) -> Example | None:
    """Return the design's own first frame, or an 802.11a frame if the core takes one."""
    if standard := design.link.standard:
        return _example(design, design.link.grid_of(0), f"The design's first {standard.frame_name}")
    with suppress(InputError):
        grid = Header(RATES[_WIFI_RATE_MBPS], _WIFI_BYTES).grid
        if design.link.active_mask.size == grid.fft_size and design.link.active_mask[grid.active_mask].all():
            return _example(
                design, grid, f"An 802.11a frame of {_WIFI_BYTES} bytes at {_WIFI_RATE_MBPS} Mb/s"
            )
    return None


def _example(design: Design, grid: Grid, title: str) -> Example:
    driver = Driver(design)
    program, port = driver.program(grid), driver.ports.descriptors
    digits = port.signals["tdata"] // 4
    descriptors = [
        (f"{word:0{digits}X}", {f.name: word >> f.offset & (1 << f.format.width) - 1 for f in port.tdata})
        for word in program.descriptors[:_MOST_SYMBOLS]
    ]
    return Example(title, _listing(program.writes), descriptors, len(grid))


def _listing(writes: list[Write]) -> list[str]:
    """Return writes to neighbouring addresses side by side.

    >>> _listing([Write(0x80, 1, 0, 0), Write(0x84, 2, 0, 0), Write(0x10, 3, 0, 0)])
    ['0x0080: 00000001 00000002', '0x0010: 00000003']
    """
    runs: list[list[Write]] = []
    for write in writes:
        if not runs or len(runs[-1]) == _WORDS_IN_A_LINE or write.address != runs[-1][-1].address + 4:
            runs.append([])
        runs[-1].append(write)
    return [f"0x{run[0].address:04X}: " + " ".join(f"{each.word:08X}" for each in run) for run in runs]
