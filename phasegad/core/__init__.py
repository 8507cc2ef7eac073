"""What every layer shares: errors, tolerances, the run context, threads, files and records."""
