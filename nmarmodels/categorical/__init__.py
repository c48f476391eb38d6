"""The nonparametric estimator for a categorical outcome."""
