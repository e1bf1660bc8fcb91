"""``export`` and ``diagnose``: what a store holds, as tables."""
