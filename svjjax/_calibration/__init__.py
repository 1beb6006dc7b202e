"""Fitting a model to quotes, and derivatives through the fit."""
