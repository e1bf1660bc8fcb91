"""The numbers behind ``report``."""
