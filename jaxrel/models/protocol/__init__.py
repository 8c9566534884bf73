"""What a part of a model is, and what it sees."""
