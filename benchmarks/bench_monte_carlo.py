"""The job of Koimburi's (2011) thesis: 20 Heston barrier calls on a million paths of 252 daily steps."""

import functools
import warnings

import jax
import numpy as np

import svjjax as sj
from benchmarks.harness import Row, duration, peak_gib, timed, timed_in_turn

MODEL = sj.Heston(v0=0.1123, kappa=2.1689, theta=0.0936, sigma_v=0.3309, rho=-0.9535)
# The best fit to the thesis's surface, which breaks Feller's condition and so takes the slower QE step.
ROUGH = sj.Heston(v0=0.0989, kappa=0.096, theta=1.67, sigma_v=1.5, rho=-0.723)
SPOT, RATE, STEPS, PATHS = 6689.95, 0.03, 252, 10**6
MARKET = sj.Market(spot=SPOT, rate=RATE)
LEVELS = np.array([0.5, 0.6, 0.7, 0.8, 0.9, 1.1, 1.2, 1.3, 1.4, 1.5])
KNOCKS = [[f"{'down' if level < 1 else 'up'}-and-{way}" for level in LEVELS] for way in ("out", "in")]
CALLS = sj.Barrier(strike=SPOT, maturity=1.0, barrier=SPOT * LEVELS, knock=KNOCKS, monitoring=STEPS)
WANTED_ERROR = 0.1


def engine(paths=PATHS, **options):
    return sj.MonteCarlo(key=jax.random.key(0), paths=paths, steps=STEPS, **options)


def _quantlib(model, market, option, steps, paths):
    """The time and the standard error of a European option on antithetic paths."""
    import QuantLib as ql

    from benchmarks import peers

    curves, spot = (peers.flat_curve(market.rate), peers.flat_curve(0.0)), ql.SimpleQuote(market.spot)
    process = ql.HestonProcess(*curves, ql.QuoteHandle(spot), *jax.tree.leaves(model))
    expiry = ql.EuropeanExercise(ql.Settings.instance().evaluationDate + round(365 * option.maturity))
    built = ql.VanillaOption(ql.PlainVanillaPayoff(int(option.kind), option.strike), expiry)
    built.setPricingEngine(
        ql.MCEuropeanHestonEngine(
            process,
            "pseudorandom",
            timeSteps=steps,
            antitheticVariate=True,
            requiredSamples=paths // 2,
            seed=1,
        )
    )
    return timed(built.recalculate, seconds=0, least=2).warm, built.errorEstimate()


def _pyfeng():
    """The time for a path step at its best number of paths. It simulates the variance alone."""
    import pyfeng

    def per_step(paths):
        settings = {"vov": MODEL.sigma_v, "rho": MODEL.rho, "mr": MODEL.kappa, "theta": MODEL.theta}
        peer = pyfeng.HestonMcAndersen2008(
            MODEL.v0, **settings, intr=RATE, n_path=paths, dt=1 / STEPS, rn_seed=1
        )
        return timed(lambda: peer.price(SPOT, SPOT, 1.0), seconds=0, least=2).warm / (paths * STEPS)

    return min(map(per_step, (5_000, 20_000)))


def _timed(verb, simulation, model=MODEL, least=1):
    timing = timed(lambda: verb(model, MARKET, CALLS, engine=simulation), seconds=0, least=least)
    return timing.warm, f"{duration(timing.warm)}, compile {duration(max(timing.first - timing.warm, 0))}"


def speed():
    ours, detail = _timed(sj.estimate, engine(), least=3)
    theirs, error = _quantlib(MODEL, MARKET, sj.European(strike=SPOT, maturity=1.0), STEPS, 6000)
    step, quantlib, pyfeng = ours / (PATHS * STEPS), theirs / (6000 * STEPS), _pyfeng()
    yield Row("20 barriers, a million paths: one path step", duration(step), detail=detail)
    yield Row(
        "Against QuantLib's MCEuropeanHestonEngine",
        f"{quantlib / step:.0f}x",
        "100x",
        duration(quantlib),
    )
    yield Row("Against PyFENG's HestonMcAndersen2008", f"{pyfeng / step:.1f}x", "6x", duration(pyfeng))
    compiled = jax.jit(lambda model: sj.price(model, MARKET, CALLS, engine=engine()))
    inside = timed(lambda: compiled(MODEL), seconds=0, least=1).warm / (PATHS * STEPS)
    yield Row(
        "The same inside your own `jit`", f"{quantlib / inside:.0f}x QuantLib", "100x", duration(inside)
    )
    rough, _ = _timed(sj.estimate, engine(PATHS // 2), ROUGH)
    yield Row("One path step where Feller's condition fails", duration(2 * rough / (PATHS * STEPS)))
    yield Row(
        f"QuantLib to a standard error of {WANTED_ERROR}, one call",
        duration(theirs * (error / WANTED_ERROR) ** 2),
        detail="by the square-root law",
    )


def time_to_error():
    for label, simulation in {
        "plain": engine(2**18),
        "Sobol": engine(2**18, sobol=True),
    }.items():
        time, detail = _timed(sj.estimate, simulation)
        worst = float(sj.estimate(MODEL, MARKET, CALLS, engine=simulation).error.max())
        yield Row(
            f"All 20 to a standard error of {WANTED_ERROR}, {label}",
            duration(time * (worst / WANTED_ERROR) ** 2),
            detail=f"by the square-root law from {worst:.2f} at {simulation.paths:,} paths in {detail}",
        )


def _to_total_error(label, model, option, wanted, most_steps):
    """We are told only the tolerance. QuantLib is told the fewest steps whose bias is a third of it.

    Its QE step has about our bias, so our paths find those steps.
    """
    job = model, sj.Market(spot=100.0, rate=0.04), option
    exact, simulation = float(sj.price(*job)), sj.MonteCarlo(key=jax.random.key(0), tolerance=wanted)
    ours = timed(lambda: sj.estimate(*job, engine=simulation), seconds=0, least=1)
    found = sj.estimate(*job, engine=simulation)

    def may_be_enough(steps):
        with warnings.catch_warnings(action="ignore"):
            trial = sj.MonteCarlo(key=jax.random.key(1), paths=10**8 // max(steps, 25), steps=steps)
            trial = sj.estimate(*job, engine=trial)
        return abs(trial.price - exact) < wanted / 3 + trial.error

    steps = next(filter(may_be_enough, (most_steps >> n for n in (4, 3, 2, 1))), most_steps)
    theirs, error = _quantlib(*job, steps, 2 * (500_000 // steps))
    theirs *= (error / (2 * wanted / 3)) ** 2
    return Row(
        f"{label} to a total error of {wanted}",
        f"{theirs / ours.warm:.0f}x QuantLib",
        detail=f"{duration(ours.warm)}, compile {duration(max(ours.first - ours.warm, 0))}, off by "
        f"{abs(found.price - exact):.3f}; QuantLib {duration(theirs)} at {steps} steps, scaled",
    )


def total_error():
    yield _to_total_error("A two-year call", MODEL, sj.European(strike=100.0, maturity=2.0), 0.02, 64)
    crash = sj.Heston(v0=0.5, kappa=10.0, theta=0.09, sigma_v=5.0, rho=-0.8)
    put = sj.European(strike=130.0, maturity=10.0, kind="put")
    yield _to_total_error("A ten-year put after a crash", crash, put, 0.1, 1600)


def shared_walk():
    maturities, default = np.linspace(0.1, 2.0, 20), sj.MonteCarlo(key=jax.random.key(0))
    for label, simulation in (("default steps", default), (f"`steps={STEPS}`", engine(10**5))):
        calls = [
            functools.partial(
                sj.price, MODEL, MARKET, sj.European(strike=SPOT, maturity=each), engine=simulation
            )
            for each in (maturities[-1], maturities)
        ]
        alone, together = timed_in_turn(*calls, rounds=2)
        work = f"20 maturities against the longest alone, {label}"
        yield Row(work, f"{together.warm / alone.warm:.1f} prices", "2")


def gradient():
    def price(rates):
        market = sj.Market(spot=SPOT, rate=sj.Curve(times=np.linspace(0.01, 1.0, 100), rates=rates))
        return sj.price(MODEL, market, CALLS, engine=engine(10**5)).sum()

    calls = [functools.partial(jax.jit(each), np.full(100, RATE)) for each in (price, jax.grad(price))]
    plain, slopes = timed_in_turn(*calls, rounds=1)
    yield Row("A gradient by 100 pillars of a curve", f"{slopes.warm / plain.warm:.1f} prices", "6")


def greeks():
    first = timed(lambda: sj.greeks(MODEL, MARKET, CALLS, engine=engine(2)), seconds=0, least=1).first
    calls = [
        functools.partial(verb, MODEL, MARKET, CALLS, engine=engine()) for verb in (sj.estimate, sj.greeks)
    ]
    price, risk = (timed(call, seconds=0, least=1) for call in calls)
    detail = f"{duration(risk.warm)}, compile {duration(first)}"
    yield Row(
        "All Greeks of all 20, with gamma, vanna, volga and errors",
        f"{risk.warm / price.warm:.1f} prices",
        "5",
        detail,
    )


def memory():
    for verb, paths, target in (
        ("estimate", PATHS, 1),
        ("estimate", 5 * PATHS, 1),
        ("greeks", PATHS // 5, 2),
    ):
        call = f"sj.{verb}(MODEL, MARKET, CALLS, engine=engine({paths}))"
        code = f"from benchmarks.bench_monte_carlo import *\n{call}"
        yield Row(f"Peak memory of {verb}, {paths:,} paths", f"{peak_gib(code):.2f} GiB", f"{target} GiB")


def run():
    for part in (speed, time_to_error, total_error, shared_walk, gradient, greeks, memory):
        yield from part()
