"""A problem stated for a solver."""
