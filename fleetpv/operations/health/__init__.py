"""``status``, and the plants that need a person."""
