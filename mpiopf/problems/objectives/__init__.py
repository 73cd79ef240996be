"""One file per term of an objective."""
