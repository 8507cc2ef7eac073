"""Sweeps, continuation, minimum action paths and solution landscapes."""
