"""Krylov, Newton and eigenvalue iterations on plain operators. They know no system."""
