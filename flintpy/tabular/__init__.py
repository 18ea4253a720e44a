"""Read users' tables, however they were saved."""
