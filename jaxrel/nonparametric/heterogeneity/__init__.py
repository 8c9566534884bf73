"""Whether the systems of a fleet differ, by how much, and which are worse."""
