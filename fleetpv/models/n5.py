"""N5: the paper's model with its five physical parameters, learned by an extended Kalman filter."""

from fleetpv.kernels.jit import inline
from fleetpv.kernels.lanes import Lanes, Scratch
from fleetpv.models.pvusa import DEVIATION, MEAN, MU, NOISE, PaperModel, conditions
from fleetpv.models.recursive import Filter


@inline
def response(size: int, mu: Scratch, x: Scratch, h: Scratch) -> Lanes:
    clear, cloud, temperature = x[0], x[1], x[2]
    irradiance = clear * (1.0 + cloud * (mu[3] + mu[4] * cloud))
    gain = mu[0] + mu[1] * irradiance + mu[2] * temperature
    slope = (gain + mu[1] * irradiance) * clear * cloud
    h[0], h[1], h[2] = irradiance, irradiance * irradiance, irradiance * temperature
    h[3], h[4] = slope, slope * cloud
    return gain * irradiance


N5 = PaperModel(
    name="n5",
    filters=(
        Filter(
            parameters=MU[:5],
            mean=MEAN[:5],
            deviation=DEVIATION[:5],
            noise=NOISE,
            regressors=conditions,
            response=response,
        ),
    ),
)
