"""The time of each published theorem, as a whole command in a process of its own.

Usage: theorems.py [WORD]. With a word, only the commands that have it are run.
"""

import json
import resource
import shlex
import subprocess
import sys

from measure import verdict

TARGET = 60  # seconds
_CONVEX = "--function f=smooth_convex"
_RATIO, _OF_ROOTS = "(kappa-1)/(kappa+1)", "(sqrt(kappa)-1)/(sqrt(kappa)+1)"
THEOREMS = {
    "proved": [
        f"gradient {_CONVEX} h=1 --decay 1/(2*N+1)",
        f"nesterov {_CONVEX} h=1 beta=k/(k+3) --decay 1/(N+2)^2",
        f"nesterov {_CONVEX} h=1.2 beta=k/(k+3) --decay 1/(N+2)^2",
        f"nesterov {_CONVEX} h=1 beta=k/(k+5) --decay 1/(N+4)^2",
        "nesterov_convex --decay 1/lam[N-1]^2",
        "nesterov_convex --decay 1/(N+1)^2",
        f"heavy_ball {_CONVEX} h=1/(k+2) beta=k/(k+2) --decay 1/(N+1)",
        "fista_convex --decay 1/(N+1)^2",
        "halpern --decay 1/(N+1)^2",
        "noisy_sgd kappa=2 sigma=1 h=1/(m*(k+kappa)) --decay 1/N",
        "gradient --tuning standard --rate 1-1/kappa",
        f"gradient --tuning optimal --rate {_RATIO}",
        "nesterov --tuning standard --rate sqrt(1-1/sqrt(kappa))",
        f"proximal_gradient --tuning optimal --rate {_RATIO}",
        f"douglas_rachford --tuning optimal --rate {_OF_ROOTS}",
        "momentum --tuning triple --rate 1-1/sqrt(kappa)",
        "gradient --tuning optimal",
        f"gradient {_CONVEX} h=1",
        "halpern",
    ],
    "refuted": [
        "nesterov --tuning quadratic --rate 1-2/sqrt(3*kappa+1)",
        f"heavy_ball --tuning polyak --rate {_OF_ROOTS}",
    ],
    "undecided": [
        f"nesterov {_CONVEX} h=1 beta=k/(k+2) --decay 1/(N+2)^2",
        f"nesterov {_CONVEX} h=1.4 beta=k/(k+3) --decay 1/(N+2)^2",
    ],
}


def _seconds_so_far() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def timed(arguments: str, expected: str) -> bool:
    command = [sys.executable, "-m", "sweep", "prove", *shlex.split(arguments), "--json"]
    before = _seconds_so_far()
    found = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    seconds = _seconds_so_far() - before
    shown = " ".join(filter(None, (found[k] for k in ("status", "exact_constant", "formula"))))
    met = seconds < TARGET and found["status"] == expected and not found["is_out_of_time"]
    return verdict(arguments, f"{shown}, {seconds:.1f} s of CPU", met, f"{TARGET} s")


if __name__ == "__main__":
    word = "".join(sys.argv[1:2])
    chosen = [(each, status) for status, own in THEOREMS.items() for each in own if word in each]
    sys.exit(not all([timed(*each) for each in chosen]))  # noqa: C419
