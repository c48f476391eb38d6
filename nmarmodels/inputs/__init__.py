"""Checked arrays from data frames, formulas and options."""
