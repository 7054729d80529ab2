"""End a study in which, for the second time, a cut would leave nothing but its margins."""

from collections.abc import Callable
from typing import Any

from ..emulators.emulation import Emulation
from ..emulators.hopeless import leaves_nothing
from ..emulators.region import Region
from ..emulators.sharing import Map
from .history import History
from .stage_sample import carry_walkers
from .status import wave_summaries
from .streams import stream

Share = Callable[[Region], Any]
"""Gives a handle that stands for the region among the shared arguments of a `Map`."""


def settle(
    history: History, wave: int, emulation: Emulation, spread: Map, share: Share
) -> tuple[Emulation, bool]:
    """The emulation to keep, and whether a quick search found it hopeless.

    That search can miss a speck, above all among many parameters. So the margins are given up only
    if the walkers find nothing either, and a study that goes on is never the narrower for it.
    """
    firm, before = emulation.firm, history.region(wave - 1)
    walkers, rng = history.population(wave - 1).x, stream(history.study.seed, "hope", wave)
    if firm is None or not leaves_nothing(firm.cut, before, walkers, rng):
        return emulation, False
    if history.imported(wave) or not any(w.get("hopeless") for w in wave_summaries(history.store)):
        return emulation, True
    handle = share(Region((*before.cuts, firm.cut)))
    left = carry_walkers(history, wave, firm.cut, lambda task, items: spread(task, items, handle))
    return firm if left.empty else emulation, True
