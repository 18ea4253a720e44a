"""Monte Carlo, sensitivity and Approach 1: each is a plan of draws for the orchestrator."""
