"""The classic models. The parts declare ranges; the annotations here are for readers and type checkers."""

from svjjax._models.jumps import DoubleExponentialJumps, NormalJumps
from svjjax._models.model import Model
from svjjax._models.variance import ConstantVariance, SquareRootVariance
from svjjax._node import Numbers


class BlackScholes(Model, variance=ConstantVariance):
    """Constant volatility `sigma`."""

    sigma: Numbers


class Heston(Model, variance=SquareRootVariance):
    """dv = kappa (theta - v) dt + sigma_v sqrt(v) dW from `v0`, with correlation `rho` to the spot."""

    v0: Numbers
    kappa: Numbers
    theta: Numbers
    sigma_v: Numbers
    rho: Numbers


class Merton(BlackScholes, jumps=NormalJumps):
    """Black-Scholes with `intensity` jumps a year; the log jump is normal (`jump_mean`, `jump_std`)."""

    intensity: Numbers
    jump_mean: Numbers
    jump_std: Numbers


class Bates(Heston, jumps=NormalJumps):
    """Heston with Merton's jumps."""

    intensity: Numbers
    jump_mean: Numbers
    jump_std: Numbers


class Kou(BlackScholes, jumps=DoubleExponentialJumps):
    """Black-Scholes with exponential log jumps: up with chance `p_up` at rate `eta_up`, else `eta_down`."""

    intensity: Numbers
    p_up: Numbers
    eta_up: Numbers
    eta_down: Numbers


class HestonKou(Heston, jumps=DoubleExponentialJumps):
    """Heston with Kou's jumps."""

    intensity: Numbers
    p_up: Numbers
    eta_up: Numbers
    eta_down: Numbers
