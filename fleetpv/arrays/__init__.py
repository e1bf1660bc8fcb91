"""The engine on xarray objects, without a store. Results are lazy when the power or the state is."""
