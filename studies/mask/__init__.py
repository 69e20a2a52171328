"""How much phase noise a link can bear within a budget: what to ask of the RF design.

result = mask(design, 1.0, ["cpe", "refined"], out="spec")
[(one.receiver, one.margin_db) for one in result.margins]
"""

from derotate.studies.mask.command import mask
from derotate.studies.mask.findings import Margin, MaskResult

__all__ = ["Margin", "MaskResult", "mask"]
