"""From results to credits: chains of deductions, and histories of monitoring periods."""
