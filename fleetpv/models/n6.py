"""N6: the paper's model with the product mu2 * mu4 set free as a sixth parameter."""

from fleetpv.kernels.jit import inline
from fleetpv.kernels.lanes import Lanes, Scratch
from fleetpv.models.pvusa import DEVIATION, MEAN, MU, NOISE, PaperModel, conditions
from fleetpv.models.recursive import Filter


@inline
def response(size: int, mu: Scratch, x: Scratch, h: Scratch) -> Lanes:
    clear, n, temperature = x[0], x[1], x[2]
    square, n2 = clear * clear, n * n
    base = 1.0 + mu[4] * n2
    gain = (mu[0] + mu[2] * temperature) * clear
    h[0] = clear * (base + mu[3] * n)
    h[1] = square * base * base
    h[2] = h[0] * temperature
    h[3] = gain * n + square * n2 * mu[5]
    h[4] = n2 * (gain + 2.0 * square * (mu[1] * base + mu[5] * n))
    h[5] = square * n * (2.0 * base + mu[3] * n)
    return mu[0] * h[0] + mu[1] * h[1] + mu[2] * h[2] + mu[5] * h[5]


N6 = PaperModel(
    name="n6",
    filters=(
        Filter(parameters=MU, mean=MEAN, deviation=DEVIATION, noise=NOISE, regressors=conditions, response=response),
    ),
)
