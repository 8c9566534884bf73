"""Each system's own clock: its age 0, when it was observed, when it was down, and why it ended."""
