"""`python -m benchmarks.chain_table` prints the manual's table of models against chains. It takes minutes."""

import time
import warnings
from pathlib import Path

import svjjax as sj

FOLDER = Path(__file__).parents[2] / "shared" / "chains"
CHAINS = {
    "2026": "cboe_2026_spx_quotedata.csv",
    "2011": "cboe_2011_spx.csv",
    "September 2020": "cboe_2020_sep_spx_quotedata.dat.gz",
    "March 2020": "cboe_2020_crash_spx_quotedata.dat",
}
INSIDE = {"loss": "spread", "clock": True}
FITS = {
    "`Bates`, least squares": (sj.Bates, {}),
    "`DoubleBates`": (sj.DoubleBates, INSIDE),
    "`Bates`": (sj.Bates, INSIDE),
    "`RoughHeston`": (sj.RoughHeston, INSIDE),
}


def chain(name):
    return sj.read_quotes(FOLDER / CHAINS[name]).filter(min_maturity=7 / 365)


def cell(model, quotes, options):
    # The shortest search that compiles every program.
    with warnings.catch_warnings(action="ignore", category=sj.AccuracyWarning):
        sj.calibrate(model, quotes, starts=4, max_steps=60, **options)
    start = time.process_time()
    fit = sj.calibrate(model, quotes, **options)
    seconds = time.process_time() - start
    return f"{fit.inside:.1%}, {100 * fit.rmse:.2f}, {seconds:.1f} s" + " (not converged)" * (
        not fit.converged
    )


def main():
    chains = {name: chain(name) for name in CHAINS}
    print("| Model |", *(f"{name}, {len(quotes):,} quotes |" for name, quotes in chains.items()))
    print("|---" * (1 + len(chains)) + "|")
    for label, (model, options) in FITS.items():
        print(
            f"| {label} |", *(f"{cell(model, quotes, options)} |" for quotes in chains.values()), flush=True
        )


if __name__ == "__main__":
    main()
