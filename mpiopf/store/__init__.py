"""Checkpoints and results. The only package that knows HDF5."""
