"""Compiled loops over plain arrays, with plants on the last axis."""
