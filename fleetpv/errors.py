"""What fleetpv raises and warns with."""


class InputError(ValueError):
    """A mistake that the user can mend. The message names the place, the cause and the remedy; exit status 2."""


class StoreError(RuntimeError):
    """The store is damaged, busy or out of reach; exit status 1."""


class DataWarning(UserWarning):
    """The input was taken, but looks doubtful."""
