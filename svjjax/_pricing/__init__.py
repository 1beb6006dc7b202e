"""The pricing verbs."""
