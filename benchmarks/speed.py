"""The cost of a cell on one core: whole `sweep run` commands against their peers, in the same run.

Usage: speed.py [WORKLOAD]... AutoLyap is left out unless it is installed.
"""

import sys
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

import peers
from measure import pin_to_one_core, run_in, verdict
from sweep.analyses.lyapunov import fazlyab
from sweep.language.methods.catalogue import gradient
from sweep.proofs.family import Points
from sweep.proofs.lmi_check import prove_all
from sweep.solvers.lmi.certification import SOLVERS, Status
from sweep.store.plans import plan_of
from sweep.store.queries.cells import rows_at
from sweep.store.queries.opening import open_store

CLARABEL, SCS, AUTOLYAP = "Clarabel called directly", "cvxpy with SCS", "AutoLyap on Clarabel"


class Workload(NamedTuple):
    algorithm: str
    analysis: str
    axes: dict[str, str]
    samples: dict[str, int]  # cells for each peer
    rival: str
    target: int

    @property
    def config(self) -> str:
        lines = f'algorithm = "{self.algorithm}"', f'analysis = "{self.analysis}"', "[axes]"
        return "\n".join([*lines, *(f"{name} = {axis}" for name, axis in self.axes.items())])


def span(start: float, stop: float, num: int, scale: str = "linear") -> str:
    return f'{{ start = {start}, stop = {stop}, num = {num}, scale = "{scale}" }}'


_SMALL, _LARGE = {CLARABEL: 2000, SCS: 150}, {CLARABEL: 200, SCS: 20, AUTOLYAP: 60}
WORKLOADS = {
    "figure1": Workload(
        "nesterov", "fazlyab", {"kappa": "10", "h": span(0, 2, 6001), "beta": span(0, 1, 3001)},
        _SMALL, CLARABEL, 3500,
    ),
    "coarse": Workload(
        "momentum", "fazlyab",
        {"kappa": span(2, 1e4, 280, "log"), "h": span(0, 2, 33)}
        | {"beta": span(0, 1, 33), "gamma": span(0, 1, 33)},
        _SMALL, CLARABEL, 1000,
    ),
    "heavy_ball": Workload(
        "heavy_ball", "interpolation",
        {"kappa": "10", "h": span(0, 4, 1001), "beta": span(0, 1, 501)},
        _LARGE, AUTOLYAP, 300,
    ),
    "splitting": Workload(
        "douglas_rachford", "interpolation",
        {"kappa": "100", "t": span(0.1, 1000, 501, "log"), "relax": span(0, 2, 401)},
        _LARGE, AUTOLYAP, 300,
    ),
}  # fmt: skip


def compare(name: str, workload: Workload, folder: Path) -> bool:
    solvers = {CLARABEL: peers.clarabel_directly, SCS: peers.cvxpy_with_scs}
    if AUTOLYAP in workload.samples and find_spec("autolyap"):
        solvers[AUTOLYAP] = peers.autolyap(workload.algorithm, history=1)
    run = run_in(folder, workload.config, workers=1)
    store = open_store(folder / "results/box.zarr")
    family, cost = plan_of(store).quantity.family, run.seconds / run.cells
    cells = np.random.default_rng(0).integers(run.cells, size=max(workload.samples.values()))
    ours = rows_at(store, cells, certificates=True)
    points, lower = Points.of(family.parameters, ours.parameters), ours.values["rho_lower"]
    mine = peers.Answers(ours.values["rho"], family.assemble(ours.certificate), cost * len(cells))

    answers = {"sweep run, from start-up to figure": mine}
    answers |= {
        k: solve(family, points[list(range(workload.samples[k]))]) for k, solve in solvers.items()
    }
    print(f"\n{name}: {run.cells:,} cells")
    print(
        f"{'':36}{'sample':>7}{'us/cell':>12}{'ratio':>8}{'unsound':>9}{'unproved':>10}{'uncertified':>13}"
    )
    ratios = {}
    for solver, (rho, certificates, seconds) in answers.items():
        count = len(rho)
        ratios[solver] = seconds / count / cost
        # Unsound: below a rate that was refuted. Unproved: its certificate fails the exact check.
        unsound = (rho < lower[:count] - peers.TOLERANCE / 1000).sum()
        unproved = "-"
        if certificates is not None:
            proved = prove_all(family, points[list(range(count))], rho, certificates)
            unproved = str((np.isfinite(rho) & ~proved).sum())
        possible = np.isin(ours.status[:count], [Status.certified, Status.unresolved])
        counts = f"{unsound:>9}{unproved:>10}{(possible & np.isnan(rho)).sum():>13}"
        print(
            f"{solver:36}{count:>7}{seconds / count * 1e6:>12,.2f}{ratios[solver]:>8,.0f}{counts}"
        )
    if workload.rival not in ratios:
        print(f"{workload.rival} is not installed, so its target is not checked.")
        return True
    ratio = ratios[workload.rival]
    return verdict(
        workload.rival, f"{ratio:,.0f} times", ratio >= workload.target, str(workload.target)
    )


def main(names: list[str]) -> bool:
    pin_to_one_core()  # so that client, scheduler and worker share it
    SOLVERS["native"].warm_up(fazlyab.family(gradient.system))  # compiling happens once, ever
    met = []
    for name in names or WORKLOADS:
        with TemporaryDirectory() as folder:
            met.append(compare(name, WORKLOADS[name], Path(folder)))
    return all(met)


if __name__ == "__main__":
    sys.exit(not main(sys.argv[1:]))
