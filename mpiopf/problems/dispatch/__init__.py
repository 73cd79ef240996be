"""Economic dispatch of a fleet, with or without heat."""
