"""A run's charts, as SVG."""
