"""Plots, and the report as one page."""
