"""What follows from a fleet alone: when it was observed, its risk sets, and its pictures."""
