"""Plants whose output is known only by samples."""
