"""Many fits from one config, on this machine or on a Dask cluster."""

from cafmmm.batch.run import run_batch

__all__ = ["run_batch"]
