"""Run all three models on one stimulus, compare them, and sign a core off."""

from derotate.studies.verify.command import Verification, verify

__all__ = ["Verification", "verify"]
