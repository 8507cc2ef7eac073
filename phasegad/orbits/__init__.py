"""Periodic orbits: shooting, Floquet exponents, recurrences and edge tracking."""
