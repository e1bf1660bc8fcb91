"""Datasets to and from Zarr. Nothing that is published is ever changed."""
