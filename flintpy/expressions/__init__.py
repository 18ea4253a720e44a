"""Parse expressions into nodes, and evaluate those on some land at some moment."""
