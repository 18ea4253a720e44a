"""Statistics, results, deductions, and the methods that drive the engine."""
