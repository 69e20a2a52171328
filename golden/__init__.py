"""The floating-point model, and the design that every layer reads."""

from derotate.golden.design.loading import changed, load_design, save_design
from derotate.golden.design.schema import Design
from derotate.golden.errors import InputError
from derotate.golden.interface import Batch, Receiver, Reception, make_batch
from derotate.golden.link import Transmission, transmit
from derotate.golden.trajectory import codebook_error, trajectories

__all__ = [
    "Batch",
    "Design",
    "InputError",
    "Receiver",
    "Reception",
    "Transmission",
    "changed",
    "codebook_error",
    "load_design",
    "make_batch",
    "save_design",
    "trajectories",
    "transmit",
]
