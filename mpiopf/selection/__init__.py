"""How candidates are compared: what a method sees, and what a run keeps."""
