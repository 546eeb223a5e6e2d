"""The `rspace` command."""
