"""The commands: store in, store out.

``run``, ``backtest`` and what all commands share lie here. The others have a package each.
"""
