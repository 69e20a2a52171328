"""The floating-point model, and the design that every layer reads."""

from derotate.common.errors import InputError
from derotate.common.section import Section
from derotate.design.building import BuildContext
from derotate.design.loading import changed, load_design, save_design
from derotate.design.plugins import register_receiver
from derotate.design.receivers import Needs
from derotate.design.schema import Design
from derotate.golden.receivers.codebook.error import codebook_error
from derotate.golden.receivers.codebook.plan import trajectories
from derotate.link.batch import Batch, Receiver, Reception, make_batch
from derotate.link.grid import Grid, Role
from derotate.link.transmission import Transmission, transmit

__all__ = [
    "Batch",
    "BuildContext",
    "Design",
    "Grid",
    "InputError",
    "Needs",
    "Receiver",
    "Reception",
    "Role",
    "Section",
    "Transmission",
    "changed",
    "codebook_error",
    "load_design",
    "make_batch",
    "register_receiver",
    "save_design",
    "trajectories",
    "transmit",
]
