"""One steady state: its moving frame, Newton's method, and its index."""
