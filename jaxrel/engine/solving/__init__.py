"""From a likelihood to its highest peak, and what that peak is worth."""
