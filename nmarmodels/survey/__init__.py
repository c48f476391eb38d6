"""Survey designs, linearised variance and replicate weights."""
