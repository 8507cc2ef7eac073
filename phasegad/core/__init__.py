"""What every layer shares: errors, input checks, linear algebra, threads and records."""
