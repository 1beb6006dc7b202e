"""Models: a variance part plus jump parts."""
