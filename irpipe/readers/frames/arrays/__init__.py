"""Frames kept as arrays: TIFF, NumPy, MATLAB, HDF5 and NetCDF files, and cubes in memory."""
