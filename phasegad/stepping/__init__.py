"""The flow of a system in time."""
