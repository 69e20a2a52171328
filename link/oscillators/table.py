"""An oscillator from a measured table of offset against dBc/Hz."""

from typing import Any, Literal

import numpy as np
from pydantic import Field, PrivateAttr, field_validator

from derotate.common.arrays import FloatArray
from derotate.common.files import absolute_path
from derotate.common.readers.tables import Measurement, read_measurement
from derotate.link.keys import Link
from derotate.link.oscillators.spectral import SpectralOscillator


class Table(SpectralOscillator):
    """Straight lines between the points on log-log axes, with the level held beyond both ends."""

    model: Literal["table"] = "table"
    file: str = Field(min_length=1)
    """Text, a workbook, JSON, or a Rohde & Schwarz or KE5FX file; relative to the design file."""
    trace: int | None = Field(None, ge=1)
    """Which trace or column of levels to use, from 1, where the file has several."""
    scale_to_carrier: bool = False
    """Scale the table from the carrier at which it was measured to `link.carrier_hz`."""
    measured_carrier_hz: float | None = Field(None, ge=1.0, le=1e13)
    """The carrier at which the table was measured. Unless set, the one that the file names."""

    # The numbers are part of the design: they count in equality and travel to workers. A file that changes on
    # disk therefore makes a different design, and nothing that was cached for the old one is found.
    _measurement: Measurement = PrivateAttr()

    @field_validator("file")
    @classmethod
    def _anchor(cls, file: str) -> str:
        if any(character < " " for character in file):
            raise ValueError(
                "holds a control character. Write a path with forward slashes, or in 'single quotes'"
            )
        return str(absolute_path(file))

    def model_post_init(self, context: Any, /) -> None:
        """`context` may be the oscillator that this one varies, whose numbers are then kept."""
        loaded = isinstance(context, Table) and (context.file, context.trace) == (self.file, self.trace)
        self._measurement = context.measurement if loaded else read_measurement(self.file, self.trace)
        if self.scale_to_carrier and self.source_carrier_hz is None:
            raise ValueError(
                f"{self.file}: names no carrier, so it cannot be scaled to another. "
                "Set oscillator.measured_carrier_hz (--measured-carrier in `derotate oscillator`)"
            )

    @property
    def measurement(self) -> Measurement:
        """The file's numbers, as they were when the design was loaded."""
        return self._measurement

    @property
    def source_carrier_hz(self) -> float | None:
        """The carrier of the measurement, in hertz, if the design or the file names it."""
        return self.measured_carrier_hz or self._measurement.carrier_hz

    def scaling_db(self, link: Link) -> float:
        """Return what scaling to the link's carrier adds to every level."""
        if not self.scale_to_carrier or self.source_carrier_hz is None:
            return 0.0
        return float(20 * np.log10(link.carrier_hz / self.source_carrier_hz))

    def density(self, link: Link, offset_hz: FloatArray) -> FloatArray:
        level_db = np.interp(np.log(offset_hz), np.log(self._measurement.offset_hz), self._measurement.dbc_hz)
        return 10 ** ((level_db + self.scaling_db(link)) / 10) * self.gain

    def lowest_offset_hz(self, link: Link) -> float:
        return min(self._measurement.offset_hz[0], 1.0)

    def corners_hz(self, link: Link) -> FloatArray:
        return np.array(self._measurement.offset_hz)
