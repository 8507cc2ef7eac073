"""All that steps in time: the GAD, Hamilton's equations and the multiscale GAD."""
