"""The `estimator` table."""

from derotate.common.section import Section


class EstimatorKeys(Section):
    adaptive: bool | None = None
    """Measure each frame's timing and delay spread, interpolate between its training symbols, and keep other
    users out of the passes. If false, the design's channel is assumed, in a smaller core. Unless set, it is
    true from version 2."""
    tracker: bool = True
    """Improve the channel estimate from the decisions of a pass."""
