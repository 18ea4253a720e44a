"""A whole run: the survey, the tasks, results and maps."""
