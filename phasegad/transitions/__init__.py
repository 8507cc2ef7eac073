"""Minimum action paths, and transition rates."""
