"""Run tasks in order on processes or a cluster, with checkpoints. It knows nothing of land."""
