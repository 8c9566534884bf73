"""The plots, and the one-page report."""
