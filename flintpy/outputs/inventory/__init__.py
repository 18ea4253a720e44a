"""A national inventory's tables, from the ledger."""
