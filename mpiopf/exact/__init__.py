"""Reference optima, lower bounds and polishing, by the solvers of the `exact` extra."""
