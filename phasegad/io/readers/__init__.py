"""Readers for users' own fields, in netCDF, NumPy, MATLAB, HDF5, VTK and text files."""
