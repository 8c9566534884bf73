"""What looks wrong with a record that could be read."""
