"""The compiled passes over histories."""
