"""What users ask of a fit: estimates, regressions, tests, sensitivity and comparisons."""
