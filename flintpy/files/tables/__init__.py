"""Read a table however it was saved."""
