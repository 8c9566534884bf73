"""What is known of the built-in parts by name: how they are spelled, and which contain which."""
