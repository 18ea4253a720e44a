"""Sample design: how many units to measure, and in which strata."""
