"""Run all three models on one stimulus, compare them, and sign a core off."""

from derotate.studies.verify.command import verify
from derotate.studies.verify.results import Verification

__all__ = ["Verification", "verify"]
