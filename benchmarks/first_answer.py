"""The first answer with an empty cache, beside a whole PEPit script, in processor seconds."""

import os
import subprocess
import sys
from statistics import median
from tempfile import TemporaryDirectory

from processor_time import seconds_of_children

from measure import verdict

PEPIT = """
from PEPit import PEP
from PEPit.functions import SmoothStronglyConvexFunction

problem = PEP()
f = problem.declare_function(SmoothStronglyConvexFunction, mu=0.1, L=1)
best = f.stationary_point()
x = previous = problem.set_initial_point()
problem.set_initial_condition((x - best) ** 2 <= 1)
for _ in range(10):
    x, previous = x + 0.5 * (x - previous) - f.gradient(x), x
problem.set_performance_metric(f(x) - f(best))
print(problem.solve(solver="CLARABEL", verbose=0))
"""
POINT = "kappa=10 h=1 beta=0.5"
COMMANDS = {
    "A rate": f"rate heavy_ball {POINT}",
    "A true rate": f"rate heavy_ball {POINT} --analysis two_sided",
    "A bound after 10 steps": f"bound heavy_ball {POINT} N=10",
    "A noise floor": f"bound noisy_sgd_momentum {POINT} sigma=1 --analysis noise_floor",
}
TURNS, TARGET = 3, 2.5


def python(*arguments: str, **variables: str) -> tuple[bytes, float]:
    """What it prints, and its seconds."""
    start = seconds_of_children()
    output = subprocess.check_output([sys.executable, *arguments], env=os.environ | variables)
    return output, seconds_of_children() - start


def compare(name: str, command: str) -> bool:
    arguments, ours, theirs = ("-m", "sweep", *command.split()), [], []
    usual, _ = python(*arguments)
    for _ in range(TURNS):
        with TemporaryDirectory() as empty:
            output, seconds = python(*arguments, NUMBA_CACHE_DIR=empty)
        if output != usual:
            sys.exit(f"{name} depends on the cache.")
        ours.append(seconds)
        theirs.append(python("-c", PEPIT)[1])
    ratio = median(ours) / median(theirs)
    figure = f"{median(ours):.2f} s, {ratio:.2f} times PEPit's {median(theirs):.2f} s"
    return verdict(name, figure, ratio <= TARGET, f"at most {TARGET}")


if __name__ == "__main__":
    verdicts = [compare(*each) for each in COMMANDS.items()]
    sys.exit(not all(verdicts))
