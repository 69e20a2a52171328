"""The bit-true model: the same stages in integers, their number formats, and every ROM table."""

from derotate.fixedpoint.formats import Format
from derotate.fixedpoint.nodes import node_table
from derotate.fixedpoint.quantiser import RangeLog
from derotate.fixedpoint.receiver import FixedReceiver

__all__ = ["FixedReceiver", "Format", "RangeLog", "node_table"]
