"""The statsmodels contract, shared results and saving."""
