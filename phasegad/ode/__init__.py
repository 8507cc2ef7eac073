"""Ordinary differential equations, with their Jacobians and scales, and slow-fast systems."""
