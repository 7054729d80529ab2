"""Begin a store for a study, or make sure that the two still agree."""

from typing import Any

from ..emulators.selection import CHANCE_OF_LOSS, chance_of_loss
from .errors import InputError
from .fingerprint import fingerprint
from .plan import make_goal
from .store import Store
from .study import Study

_FREE_KEYS = ("max", "stop_yield", "stop_early")  # they decide when to stop, and change no run
_MOST_SHOWN = 8


def attach(store: Store, study: Study, accept_simulator: bool = False) -> None:
    """Afterwards ``store.study`` is `study`, with names in the order that the store began with."""
    current = fingerprint(study.simulator) if study.simulator else None
    if not holds_work(store):
        store.begin(study, simulator=current, warnings=_cautions(study))
        return
    check_study(store, study)
    if what := _simulator_changes(store, current, accept_simulator):
        note = f"the simulator was changed ({what}) after wave {store.waves}"
        store.update(warnings=[*store.attributes["warnings"], note])
    stored, given = store.attributes["study"], study.to_dict()
    free = {key: given["waves"][key] for key in _FREE_KEYS}
    kept = {key: stored[key] for key in ("seed", "parameters")}
    kept["targets"] = {name: given["targets"][name] for name in stored["targets"]}
    kept["waves"] = stored["waves"] | free if store.has_waves else given["waves"]
    store.revise(given | kept, simulator=current or store.attributes["simulator"])
    if not store.has_waves:
        store.update(warnings=list(dict.fromkeys(store.attributes["warnings"] + _cautions(study))))


def _binding(study: Study, waves: bool) -> dict[str, Any]:
    """What a store's runs depend on. Only waves depend on the data: a bank serves any."""
    whole = study.to_dict()
    if waves:
        return {key: whole[key] for key in ("seed", "parameters", "targets", "waves")}
    names = dict.fromkeys(whole["targets"], True)
    return {"seed": whole["seed"], "parameters": whole["parameters"], "targets": names}


def check_study(store: Store, study: Study) -> None:
    """Raise unless the store is this study's. Nothing is written."""
    stored, given = (_binding(each, store.has_waves) for each in (store.study, study))
    if changes := _differences(stored, given):
        listed = "\n".join(f"  {change}" for change in changes[:_MOST_SHOWN])
        reuse = (
            f" To keep the runs already made, add --start-from {store.path} when you run in the "
            "new one."
        )
        raise InputError(
            f"The study no longer agrees with its store {store.path}:\n{listed}\n"
            f"Undo the change to resume, or use a new store.{reuse * store.has_waves}"
        )


def check_simulator(store: Store, study: Study, accept: bool) -> str:
    """Raise if the simulator has changed, or say how if that is accepted. Nothing is written."""
    current = fingerprint(study.simulator) if study.simulator else None
    return _simulator_changes(store, current, accept)


def _simulator_changes(store: Store, current: dict[str, str] | None, accept: bool) -> str:
    before = store.attributes["simulator"]
    if not current or not before or current == before:
        return ""
    changed = sorted(key for key in {*before, *current} if before.get(key) != current.get(key))
    what = ", ".join(changed[:_MOST_SHOWN])
    if not accept:
        raise InputError(
            f"The simulator has changed ({what}) since it made the runs in the store "
            f"{store.path}. Undo the change, or start afresh in a new store. If every saved run "
            "would still come out the same, as after mending a crash, add "
            "--accept-changed-simulator."
        )
    return what


def holds_work(store: Store) -> bool:
    """A store with no run in it, and no design handed out, has nothing to disagree with."""
    if not store.attributes:
        return False
    names = [name for name in store.attributes["committed"] if not name.endswith("/design")]
    if store.attributes.get("waiting") or not all(name.endswith("/runs") for name in names):
        return True
    return any(store.read(name, "status").any() for name in names)


def _differences(stored: dict[str, Any], given: dict[str, Any], path: str = "") -> list[str]:
    changes = []
    for key in {**stored, **given}:
        old, new, where = stored.get(key), given.get(key), f"{path}{key}"
        if key not in stored or key not in given:
            changes.append(f"{where} was {'removed' if key in stored else 'added'}")
        elif isinstance(old, dict) and isinstance(new, dict):
            changes += _differences(old, new, f"{where}.")
        elif old != new and not (path == "waves." and key in _FREE_KEYS):
            was, now = ("unset" if value is None else value for value in (old, new))
            changes.append(f"{where} was {was}, and is now {now}")
    return changes


def _cautions(study: Study) -> list[str]:
    if not study.targets:
        return []
    goal = make_goal(study)
    chance = chance_of_loss(goal.cutoff, len(goal.value), goal.nth)
    if chance <= 2 * CHANCE_OF_LOSS:
        return []
    return [
        f"with {len(goal.value)} targets, a cut-off of {goal.cutoff:g} rules out the true point "
        f"with a chance of up to {chance:.0%}; remove `cutoff` to have it chosen safely"
    ]
