"""When to maintain: one file for each policy."""
