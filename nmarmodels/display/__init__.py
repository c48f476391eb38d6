"""Summaries in text, HTML and LaTeX."""
