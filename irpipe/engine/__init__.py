"""Runs sessions through pipelines: jobs, stages by name, lazy cubes, dask and clusters."""
