"""LI-TE and sampling jitter. Importing a module here adds its experiments to `PAPER`."""

from derotate.studies.reproduce.lte import figures, sampling, tables
from derotate.studies.reproduce.lte.paper import PAPER

__all__ = ["PAPER", "figures", "sampling", "tables"]
