"""The formats beside CSV. Each is imported only when it is asked for."""
