"""What the computations return, and how each becomes a record for a file."""
