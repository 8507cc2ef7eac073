"""Results in netCDF files, and checkpoints."""
