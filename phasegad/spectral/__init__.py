"""Periodic grids, FFTW plans, derivative symbols, and moving a field between grids."""
