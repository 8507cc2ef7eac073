"""Run the census. The exit status is 1 if an answer was wrong, or more than 1 % failed."""

import argparse
import sys

from benchmarks.census.survey import REGIMES, SECONDS, draws, survey

parser = argparse.ArgumentParser("python -m benchmarks.census", description=__doc__)
parser.add_argument("regimes", nargs="*", metavar="REGIME", help=f"of: {', '.join(REGIMES)}")
parser.add_argument("--count", type=int, default=100, help="cases in each named regime, or in all")
parser.add_argument("--first-seed", type=int, default=0)
parser.add_argument("--workers", type=int, default=1)
parser.add_argument("--time-limit", type=float, default=SECONDS, help="seconds for each case")
options = parser.parse_args()
if unknown := set(options.regimes) - set(REGIMES):
    parser.error(f"Unknown regime {unknown.pop()!r}. Choose from: {', '.join(REGIMES)}.")
if min(options.count, options.workers, options.time_limit) <= 0 or options.first_seed < 0:
    parser.error("The count, workers and time limit must be positive, and the seed not negative.")
pairs = draws(options.regimes, options.count, options.first_seed)
sys.exit(not survey(pairs, options.workers, options.time_limit))
