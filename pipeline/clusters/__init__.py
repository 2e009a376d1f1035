"""The ways of getting workers: on this machine, as batch jobs, or from the user's Dask cluster."""
