"""The plot of a simulation study."""
