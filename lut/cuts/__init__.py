"""Pattern cuts from ranges and solvers: reading them, their figures, and judging them."""
