"""The bundled job files, installed as `mpiopf.jobs`."""
