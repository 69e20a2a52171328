"""The bit-true model: the same stages in integers, their number formats, and every ROM table."""

from derotate.fixedpoint.numbers.formats import Format
from derotate.fixedpoint.numbers.nodes import Node
from derotate.fixedpoint.numbers.quantiser import RangeLog
from derotate.fixedpoint.receiver import FixedReceiver
from derotate.fixedpoint.stages import node_table

__all__ = ["FixedReceiver", "Format", "Node", "RangeLog", "node_table"]
