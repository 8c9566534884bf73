"""Try a user's part on a few values, and report all its faults in words before any fit."""
