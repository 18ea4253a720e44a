"""Sources, plans of draws, and the interceptor."""
