"""Linear algebra and optimisation that the models share."""
