"""P1 finite elements: assembly, loads and linear solvers."""
