"""netCDF files, checkpoints, study files and users' fields."""
