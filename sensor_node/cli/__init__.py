"""The `bandweave` command."""
