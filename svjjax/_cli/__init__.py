"""The `svjjax` command."""
