"""Variance, resampling and estimands, written once for all models."""
