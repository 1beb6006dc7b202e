"""Pictures of quotes, fits, risk and paths."""
