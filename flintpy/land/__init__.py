"""From pixels to land units and their weights."""
