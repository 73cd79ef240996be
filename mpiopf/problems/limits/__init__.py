"""One file per limit."""
