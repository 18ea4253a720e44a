"""One batch of land units and iterations, through time."""
