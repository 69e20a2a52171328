"""The bit-true model: the same stages in integers, their number formats, and every ROM table."""

from derotate.fixedpoint.numbers.formats import Format
from derotate.fixedpoint.numbers.nodes import node_table
from derotate.fixedpoint.numbers.quantiser import RangeLog
from derotate.fixedpoint.receiver import FixedReceiver

__all__ = ["FixedReceiver", "Format", "RangeLog", "node_table"]
