"""The rightmost eigenvalues of the Jacobian, and the evidence that none is missing."""
