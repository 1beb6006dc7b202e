"""Mathematics that knows nothing of models, markets or contracts."""
