"""Readers for study files, and for the starts that they name."""
