"""The commands: store in, store out."""
