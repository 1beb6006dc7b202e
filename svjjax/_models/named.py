"""The classic models. The parts declare ranges; the annotations here are for readers and type checkers."""

from svjjax._models.jumps import DoubleExponentialJumps, NormalJumps
from svjjax._models.model import Model
from svjjax._models.variance import ConstantVariance, SquareRootVariance
from svjjax._node import Numbers


class BlackScholes(Model, variance=ConstantVariance):
    """Constant volatility `sigma`.

    >>> model = sj.BlackScholes(sigma=0.2)
    >>> market = sj.Market(spot=100.0, rate=0.03)
    >>> print(f"{sj.price(model, market, sj.European(strike=100.0, maturity=1.0)):.4f}")
    9.4134
    """

    sigma: Numbers


class Heston(Model, variance=SquareRootVariance):
    """dv = kappa (theta - v) dt + sigma_v sqrt(v) dW from `v0`, with correlation `rho` to the spot.

    >>> model = sj.Heston(v0=0.04, kappa=1.5, theta=0.06, sigma_v=0.6, rho=-0.7)
    >>> market = sj.Market(spot=100.0, rate=0.03)
    >>> print(f"{sj.price(model, market, sj.European(strike=100.0, maturity=1.0)):.4f}")
    9.5089
    """

    v0: Numbers
    kappa: Numbers
    theta: Numbers
    sigma_v: Numbers
    rho: Numbers


class Merton(BlackScholes, jumps=NormalJumps):
    """Black-Scholes with `intensity` jumps a year; the log jump is normal (`jump_mean`, `jump_std`).

    >>> model = sj.Merton(sigma=0.2, intensity=0.5, jump_mean=-0.1, jump_std=0.15)
    >>> market = sj.Market(spot=100.0, rate=0.03)
    >>> print(f"{sj.price(model, market, sj.European(strike=100.0, maturity=1.0)):.4f}")
    10.6269
    """

    intensity: Numbers
    jump_mean: Numbers
    jump_std: Numbers


class Bates(Heston, jumps=NormalJumps):
    """Heston with Merton's jumps.

    >>> heston = dict(v0=0.04, kappa=1.5, theta=0.06, sigma_v=0.6, rho=-0.7)
    >>> model = sj.Bates(**heston, intensity=0.5, jump_mean=-0.1, jump_std=0.15)
    >>> market = sj.Market(spot=100.0, rate=0.03)
    >>> print(f"{sj.price(model, market, sj.European(strike=100.0, maturity=1.0)):.4f}")
    10.8835
    """

    intensity: Numbers
    jump_mean: Numbers
    jump_std: Numbers


class Kou(BlackScholes, jumps=DoubleExponentialJumps):
    """Black-Scholes with exponential log jumps: up with chance `p_up` at rate `eta_up`, else `eta_down`.

    >>> model = sj.Kou(sigma=0.2, intensity=0.8, p_up=0.3, eta_up=25.0, eta_down=10.0)
    >>> market = sj.Market(spot=100.0, rate=0.03)
    >>> print(f"{sj.price(model, market, sj.European(strike=100.0, maturity=1.0)):.4f}")
    10.3032
    """

    intensity: Numbers
    p_up: Numbers
    eta_up: Numbers
    eta_down: Numbers


class HestonKou(Heston, jumps=DoubleExponentialJumps):
    """Heston with Kou's jumps.

    >>> heston = dict(v0=0.04, kappa=1.5, theta=0.06, sigma_v=0.6, rho=-0.7)
    >>> model = sj.HestonKou(**heston, intensity=0.8, p_up=0.3, eta_up=25.0, eta_down=10.0)
    >>> market = sj.Market(spot=100.0, rate=0.03)
    >>> print(f"{sj.price(model, market, sj.European(strike=100.0, maturity=1.0)):.4f}")
    10.5260
    """

    intensity: Numbers
    p_up: Numbers
    eta_up: Numbers
    eta_down: Numbers
