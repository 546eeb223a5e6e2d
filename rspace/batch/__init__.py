"""Solve one case for many loads, and keep the results in one HDF5 file."""
