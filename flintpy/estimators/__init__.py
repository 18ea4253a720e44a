"""Statistics as pure functions: summaries, deductions, areas and fits."""
