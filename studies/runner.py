"""Where studies run: in this process, on local cores or on a Dask cluster."""

from derotate.common.jobs.runner import Runner

__all__ = ["Runner"]
