"""The floating-point model, and the design that every layer reads."""

from derotate.common.errors import InputError
from derotate.design.loading import changed, load_design, save_design
from derotate.design.schema import Design
from derotate.golden.receivers.codebook.error import codebook_error
from derotate.golden.receivers.codebook.plan import trajectories
from derotate.link.batch import Batch, Receiver, Reception, make_batch
from derotate.link.transmission import Transmission, transmit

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
