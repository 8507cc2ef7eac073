"""The gentlest ascent dynamics in all its forms, and Hamilton's equations."""
