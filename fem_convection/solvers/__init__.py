"""Newton, continuation, time stepping, eigenvalues and linear algebra, for any residual."""
