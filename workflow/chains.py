"""Run chains on the cluster in rounds, each twice as long as the last, until they agree."""

from dataclasses import asdict, dataclass

import numpy as np

from ..emulators.arrays import Floats
from ..inference.convergence import LARGEST_RHAT, LEAST_SIZE, Convergence
from ..inference.metropolis import WARM_UP, Draws
from ..inference.problem import Problem
from .analysis import Analysis
from .direct import Tally
from .record import Record, digest

_RECORDS = 500
_CHEAP_ROUNDS = 3


@dataclass(frozen=True)
class Plan:
    teams: int  # each is a task, and finds the posterior on its own
    chains: int  # in a team
    scouts: int  # points with which a team finds the posterior
    steps: int  # of a chain in the first round
    records: int
    rounds: int = 5
    thorough: bool = True  # go on past mere convergence, while rounds are cheap

    @classmethod
    def usual(cls, size: int, chains: int, steps: int | None, draws: int, direct: bool) -> "Plan":
        """For `size` parameters. Given `steps`, there is one round.

        Runs of the simulator are worth spreading over more tasks than calls of its stand-ins are.
        """
        teams = max(count for count in range(1, 5 if direct else 3) if chains % count == 0)
        records = max(_RECORDS, -(-max(draws, 8 * _RECORDS) // chains))
        first = max(400, 9_600 // chains, 200 * size, int(draws / chains / (1 - WARM_UP)) + 30)
        return cls(
            teams, chains // teams, 160 + 20 * size, steps or first, records, 1 if steps else 5
        )


@dataclass(frozen=True)
class Chains:
    """Points of the cube by chain, draw and parameter."""

    x: Floats
    likelihood: Floats
    convergence: Convergence
    steps: int  # of each chain, in the last round

    @property
    def pooled(self) -> Floats:
        return self.x.reshape(-1, self.x.shape[2])

    @property
    def converged(self) -> bool:
        return self.convergence.converged and bool(np.isfinite(self.likelihood).all())

    def complaint(self, names: list[str]) -> str:
        rhat, size = self.convergence.rhat, self.convergence.size
        return (
            f"the chains have not converged: R-hat reaches {rhat.max():.2f} "
            f"({names[rhat.argmax()]}) and the effective sample size falls to {size.min():.0f} "
            f"({names[size.argmin()]}), where they should be under {LARGEST_RHAT} and at least "
            f"{LEAST_SIZE}"
        )


def evenly(draws: Floats, count: int) -> Floats:
    """Rows spaced through the draws, repeated if they are too few."""
    return draws[np.arange(count) * len(draws) // count]


def run_round(
    item: tuple[Floats, Draws | None, Plan, int, np.random.Generator], problem: Problem
) -> Draws:
    data, earlier, plan, steps, rng = item
    earlier = earlier or problem.scout(data, plan.scouts, rng)
    return problem.run(data, earlier, plan.chains, steps, plan.records, rng)


def sample(
    analysis: Analysis,
    name: str,
    key: str,
    problem: Problem,
    data: Floats,
    plan: Plan,
    direct: bool,
) -> Chains:
    """Each round is saved under `name`. `key` stands for the likelihood, which may be `direct`."""
    members = [str(prior and prior.table()) for prior in problem.priors.members]
    key = digest(key, members, problem.subset, data, asdict(plan), analysis.seed)
    saved = Record.load(analysis.store, f"checkpoints/{name}", key)
    done, draws, tally = 0, None, Tally()
    if saved:
        done, tally = saved.notes["rounds"], Tally.of(saved.notes)
        draws = Draws(saved["unit"], saved["log_likelihood"])
    while not (draws and _enough(chains := _judged(draws, plan, done), plan, done)):
        streams, steps = analysis.stream(name, done).spawn(plan.teams), plan.steps * 2**done
        items = [
            (data[None], draws and draws.teams(slice(team, team + 1)), plan, steps, rng)
            for team, rng in enumerate(streams)
        ]
        label = f"Chains of {steps:,} steps"
        with analysis.progress.stage(label, plan.teams, "tasks") as advance:
            parts = analysis.spread(
                run_round, items, problem, "chains", advance, tally if direct else None
            )
        draws, done = Draws.joined(parts, axis=0), done + 1
        axes = ("team", "chain", "draw")
        arrays = {
            "unit": ((*axes, "parameter"), draws.x),
            "log_likelihood": (axes, draws.likelihood),
        }
        Record({"rounds": done, **tally.plain()}, dict(arrays)).save(
            analysis.store, f"checkpoints/{name}", key
        )
    analysis.warn_of_failures(
        tally, "of the chains", "and count as points that cannot give the data"
    )
    return chains


def _judged(draws: Draws, plan: Plan, done: int) -> Chains:
    x = draws.x.reshape(-1, *draws.x.shape[2:])
    likelihood = draws.likelihood.reshape(x.shape[:2])
    return Chains(x, likelihood, Convergence.of(x), plan.steps * 2 ** (done - 1))


def _enough(chains: Chains, plan: Plan, done: int) -> bool:
    found = chains.convergence
    hopeless = done >= 2 and found.size.min() * 2 ** (plan.rounds - done) < LEAST_SIZE / 3
    thorough = plan.thorough and done < _CHEAP_ROUNDS
    return done >= plan.rounds or hopeless or (found.ample if thorough else found.converged)
