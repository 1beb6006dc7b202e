"""Differentiable option pricing and calibration under stochastic volatility and jumps."""

import os as _os

import jax as _jax

if "JAX_ENABLE_X64" not in _os.environ:
    _jax.config.update("jax_enable_x64", True)

from svjjax._calibration.calibrate import calibrate
from svjjax._calibration.fit import Fit
from svjjax._calibration.fit_file import load_fit
from svjjax._calibration.risk import quote_risk
from svjjax._contracts.barrier import Barrier
from svjjax._contracts.european import Digital, European, ForwardStart
from svjjax._engines.fourier import COS, CarrMadan, GaussLegendre, Strips
from svjjax._market import Curve, Market
from svjjax._models.extended import (
    SVJJ,
    BatesDeterministicIntensity,
    BatesStochasticIntensity,
    BatesVarianceJumps,
    DeterministicVariance,
    HestonVarianceJumps,
    HullWhite,
    PiecewiseBates,
    PiecewiseHeston,
    SchobelZhu,
    Scott,
)
from svjjax._models.jumps import Jumps
from svjjax._models.model import Model
from svjjax._models.named import Bates, BlackScholes, Heston, HestonKou, Kou, Merton
from svjjax._models.part import parameter
from svjjax._pricing.distribution import (
    cdf,
    characteristic_function,
    cumulants,
    density,
    exercise_probabilities,
    variance_swap_strike,
)
from svjjax._pricing.hedging import Hedge, hedge, minimum_variance_delta
from svjjax._pricing.implied import implied_vol, price_bounds
from svjjax._pricing.verbs import estimate, greeks, price
from svjjax._results import Estimate, Greeks
from svjjax._validation import AccuracyWarning, InputWarning
from svjjax._public_simulation import *
from svjjax._public_lattice import *
from svjjax._public_quotes import *
from svjjax import plot
