"""``prune`` and ``verify``."""
