"""The optimizer loop, teams, scheduling and signals. The only package that knows MPI."""
