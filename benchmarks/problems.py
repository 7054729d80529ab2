"""The known-answer problems by name, and each as a study."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import exact_models
import numpy as np
from known_answer import Problem

BUDGET = {"max": 4, "points": 80, "validation_points": 20, "replicates": 20}
PROBLEMS = {
    "ridge8": Problem(
        8, exact_models.ridge8, (0.3, 0.6, 0.45, 0.25, 0.5, 0.4, 0.7, 0.5), 0.02, waves=BUDGET
    ),
    "islands": Problem(4, exact_models.islands, (0.2, 0.2, 0.25, 0.5), 0.01, waves=BUDGET),
    "counts": Problem(5, exact_models.counts, (0.6, 0.6, 0.7, 0.7, 0.3), 1.0, "poisson", BUDGET),
    "banana": Problem(
        4, exact_models.banana, (0.3, 0.4, 0.5, 0.5), 0.002, waves={**BUDGET, "replicates": 1}
    ),
    "tails": Problem(3, exact_models.tails, (0.4, 0.5, 0.5), 0.01, "student", BUDGET),
    "series": Problem(4, exact_models.series, (0.5, 0.4, 0.3, 0.5), 0.02, waves=BUDGET),
    "wide": Problem(
        14, exact_models.wide, (0.5, 0.3, 0.6, 0.3, 0.6, 0.2, *[0.4, 0.5, 0.6] * 2, 0.4, 0.5), 0.02
    ),
    "outbreak": Problem(
        6,
        exact_models.outbreak,
        (0.35, 0.35, 0.4, 0.5, 0.6, 0.4),
        2.0,
        "negative binomial",
        sd_share=0.05,
    ),
    "growth": Problem(
        7,
        exact_models.growth,
        (0.5, 0.5, 0.4, 0.3, 0.4, 0.5, 0.5),
        1.0,
        "negative binomial",
        sd_share=0.05,
    ),
    "cycles": Problem(4, exact_models.cycles, (0.75, 0.5, 0.4, 0.5), 1.0, "poisson", sd_share=0.04),
    "timing": Problem(
        5,
        exact_models.timing,
        (0.4, 0.5, 0.5, 0.5, 0.5),
        2.0,
        exact_models.timing_runs,
        sd_share=0.05,
    ),
    "spike": Problem(4, exact_models.spike, (0.5,) * 4, 0.01),
    "rounded": Problem(
        5,
        exact_models.rounded,
        (0.35, 0.5, 0.5, 0.5, 0.5),
        1.0,
        "poisson",
        sd_share=0.04,
        ranges={0: (1, 11), 1: (14, 28)},
    ),
    "seeded": Problem(
        6,
        exact_models.seeded,
        (0.3, 0.5, 0.35, 0.5, 0.8, 0.35),
        1.0,
        "poisson",
        sd_share=0.04,
        ranges={2: (1e-4, 4e-3), 5: (2020.05, 2020.15)},
        logs=(2,),
    ),
    "switch": Problem(4, exact_models.switch, (0.5,) * 4, 0.01),
    "peak": Problem(4, exact_models.peak, (0.5,) * 4, 0.015),
    "triggered": Problem(
        4, exact_models.triggered, (0.5, 0.45, 0.5, 0.5), 1.0, "poisson", sd_share=0.03
    ),
    "bistable": Problem(
        4,
        exact_models.bistable,
        (0.5,) * 4,
        0.02,
        chance=exact_models.first_state,
        rival=exact_models.second_state,
    ),
    "threshold": Problem(5, exact_models.threshold, (0.25, 0.6, 0.5, 0.4, 0.6), 0.01, waves=BUDGET),
    "endemic": Problem(5, exact_models.endemic, (0.3, 0.5, 0.5, 0.5, 0.4), 0.006, "binomial"),
    "padded": Problem(12, exact_models.threshold, (0.25, 0.6, 0.5, 0.4, 0.6, *[0.5] * 7), 0.01),
    "skewed": Problem(12, exact_models.skewed, (0.4, *[0.5] * 11), 0.01, "lognormal"),
    "rare": Problem(12, exact_models.rare, (0.4, *[0.5] * 11), 0.1, "poisson"),
}
PROBLEMS["shared"] = replace(PROBLEMS["wide"], noise="shared lognormal")
PROBLEMS["sparse"] = replace(
    PROBLEMS["outbreak"],
    size=30,
    moments=exact_models.sparse,
    truth=tuple(np.repeat(PROBLEMS["outbreak"].truth, 5)),
)
PROBLEMS["misfit"] = replace(  # data that err 2.2 times as much as they should
    PROBLEMS["outbreak"], observed=(44, 329, 2587, 6869, 3471, 2173, 618, 284, 47, 47)
)
PROBLEMS["takeoff"] = replace(PROBLEMS["outbreak"], chance=exact_models.takeoff)
PROBLEMS["forked"] = replace(
    PROBLEMS["ridge8"], waves={}, chance=exact_models.first_state, rival=exact_models.shifted_ridge8
)
PROBLEMS["single"] = replace(PROBLEMS["counts"], waves={"replicates": 1, "max": 6})
PROBLEMS["disguised"] = replace(PROBLEMS["rounded"], ranges={})  # steps of 1/10 and 1/14


def write_study(
    name: str, folder: Path, seed: int = 1, problem: Problem | None = None, **waves: object
) -> Path:
    """The problem as a study file. Only its budget is set, unless `waves` sets more.

    Give a `problem` that has the named one's simulator to use its targets.
    """
    problem = problem or PROBLEMS[name]
    folder.mkdir(parents=True, exist_ok=True)
    for module in ("exact_models.py", "known_answer.py", "problems.py"):
        shutil.copy(Path(__file__).with_name(module), folder)
    (folder / "model.py").write_text(
        f"from problems import PROBLEMS\n\nsimulate = PROBLEMS[{name!r}].simulate\n"
    )
    lines = [
        f"seed = {seed}",
        'simulator.python = "model.py:simulate"',
        f"targets.y = {{ value = {problem.targets.tolist()}, sd = {problem.sds.tolist()} }}",
        *(
            f"parameters.{parameter}.min = {low}\nparameters.{parameter}.max = {high}"
            for parameter, low, high in zip(problem.names, *problem.ends, strict=True)
        ),
        *(f'parameters.{problem.names[index]}.scale = "log"' for index in problem.logs),
        *(f"waves.{key} = {json.dumps(value)}" for key, value in (problem.waves | waves).items()),
    ]
    (study := folder / "study.toml").write_text("\n".join(lines) + "\n")
    return study
