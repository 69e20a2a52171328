"""LI-TE and sampling jitter. Importing a module here adds its experiments to `PAPER`."""

from derotate.studies.reproduce.ici import figures, sampling, tables
from derotate.studies.reproduce.ici.paper import PAPER

__all__ = ["PAPER", "figures", "sampling", "tables"]
