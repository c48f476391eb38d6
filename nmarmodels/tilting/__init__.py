"""Parametric exponential tilting: a model of the outcome among respondents, and of response."""
