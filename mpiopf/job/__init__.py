"""The job file and its expansion into a grid of runs."""
