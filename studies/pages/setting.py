"""What a page was measured on, in words: every page begins with this."""

from pathlib import Path

from derotate.common.section import Section
from derotate.design.schema import Design
from derotate.link.keys import Link
from derotate.link.oscillators import Oscillator

_CODES = {"none": "no code", "conv": "a convolutional code", "ldpc": "an LDPC code"}


def setting(design: Design, operating_point: str) -> dict[str, str]:
    """Return the link, the oscillators, the channel and the operating point, by their headings."""
    rows = {"Link": _link(design.link), "Oscillator": _oscillator(design.oscillator)}
    if design.tx_oscillator:
        rows["Transmitter's oscillator"] = _oscillator(design.tx_oscillator)
    channel = design.channel
    given = "The receiver is given it" if channel.known else "The receiver estimates it"
    rows["Channel"] = f"{', '.join([channel.model, *_changed_keys(channel, 'model', 'known')])}. {given}."
    if impairments := _changed_keys(design.impairments):
        rows["Impairments"] = ", ".join(impairments)
    return rows | {"Operating point": operating_point[:1].upper() + operating_point[1:]}


def hertz(frequency_hz: float) -> str:
    """Return a frequency with its unit.

    >>> hertz(120e3), hertz(2.4e9), hertz(10)
    ('120 kHz', '2.4 GHz', '10 Hz')
    """
    scale, unit = next(
        ((s, u) for s, u in ((1e9, "G"), (1e6, "M"), (1e3, "k")) if frequency_hz >= s), (1, "")
    )
    return f"{frequency_hz / scale:.5g} {unit}Hz"


def _link(link: Link) -> str:
    constellation = {2: "BPSK", 4: "QPSK"}.get(link.qam, f"{link.qam}-QAM")
    standard = ""
    if table := link.standard:
        standard = f"{'5G NR' if table.table == 'nr' else 'Wi-Fi'}, MCS {getattr(table, 'mcs', '')}"
        standard += f" of table {table.mcs_table}: " if hasattr(table, "mcs_table") else ": "
    antennas = f" {link.antennas} antennas, {link.layers} layer{'s' * (link.layers > 1)}." * (
        link.antennas > 1
    )
    return (
        f"{standard}{constellation} with {_CODES.get(link.code, link.code)}, on {len(link.active_bins)} of "
        f"{link.fft_size} subcarriers {hertz(link.sample_rate_hz / link.fft_size)} apart, "
        f"at {hertz(link.carrier_hz)}.{antennas}"
    )


def _oscillator(oscillator: Oscillator) -> str:
    keys = oscillator.model_dump(exclude_none=True, exclude={"model"})
    keys |= {"file": Path(keys["file"]).name} if "file" in keys else {}
    shown = (_key(key, value) for key, value in keys.items() if value or key == "beta_t")
    return ", ".join([oscillator.model, *shown])


def _changed_keys(table: Section, *left_out: str) -> list[str]:
    return [_key(*item) for item in table.model_dump(exclude_defaults=True, exclude=set(left_out)).items()]


def _key(key: str, value: object) -> str:
    return (
        f"{key} = {value:g}"
        if type(value) is float
        else f"{key} = {str(value).lower() if value is True else value}"
    )
