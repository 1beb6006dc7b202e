"""Market quotes, and reading them from files and frames."""
