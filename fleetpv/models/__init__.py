"""The table of models."""

from dataclasses import replace

from fleetpv.errors import InputError
from fleetpv.models.adaptive import ADAPTIVE
from fleetpv.models.base import Model
from fleetpv.models.ccd import CCD
from fleetpv.models.linear import L
from fleetpv.models.mlp import MLP1, MLP2
from fleetpv.models.n5 import N5
from fleetpv.models.n6 import N6
from fleetpv.models.odnp import ODNP
from fleetpv.models.persistence import PERSISTENCE
from fleetpv.models.pvgm import PVGM
from fleetpv.models.recursive import Recursive

MODELS: dict[str, Model] = {
    model.name: model for model in (ADAPTIVE, N5, N6, L, PERSISTENCE, ODNP, PVGM, CCD, MLP1, MLP2)
}


def find_model(model: str | Model, *, irradiance: bool = False, drift: float | None = None) -> Model:
    """A model by its name, fitted to whether the weather has ``ghi``, and with another daily drift if given."""
    if isinstance(model, str):
        if model.lower() not in MODELS:
            raise InputError(f"--model: there is no model {model!r}. Choose from {', '.join(MODELS)}.")
        model = MODELS[model.lower()]
    if irradiance:
        model = model.with_irradiance()
    if drift is not None:
        if not 0 <= drift <= 1:
            raise InputError(f"--drift: {drift} is not between 0 and 1. A usual value is 2.5e-5.")
        if isinstance(model, Recursive):
            model = replace(model, filters=tuple(replace(each, drift=float(drift)) for each in model.filters))
    return model
