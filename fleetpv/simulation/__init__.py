"""Seeded fleets and weather, for the demo, tests and benchmarks."""
