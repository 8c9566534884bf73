"""The built-in parts. They use only the public protocol."""
