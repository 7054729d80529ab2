"""The questions that follow a calibration: posterior, verify, identify and validate."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from .answers import Identification, Posterior, Validation, Verification
from .catalogue import StudyLike, load_study
from .workflow.analysis import open_analysis
from .workflow.analysis_settings import METHODS, VerifySettings
from .workflow.errors import InputError
from .workflow.store import Location
from .workflow.study import Study, simulator_of, with_targets
from .workflow.study_mistakes import shown, suggest

if TYPE_CHECKING:
    from distributed import Client

# The methods that each key applies to, if not to all.
_APPLIES = {
    **dict.fromkeys(("chains", "steps", "subset"), ("emulator", "mcmc", "empirical")),
    **dict.fromkeys(("runs", "summaries", "bins", "exact"), ("abc", "empirical")),
    **dict.fromkeys(("bank", "scaled", "weight", "centroid", "bandwidth", "adjust"), ("abc",)),
    "grid": ("empirical",),
    "rounds": ("emulator",),
}


def _with_settings(study: StudyLike, method: object, settings: Mapping[str, Any]) -> Study:
    """The study with these keys of ``[posterior]``. One that the method would ignore is refused."""
    given = {key: value for key, value in settings.items() if value is not None}
    if method in METHODS:
        given["method"] = method
    study = with_targets(load_study(study)).replace(posterior=given)
    chosen = study.posterior.method
    for key in given:
        methods = _APPLIES.get(key, METHODS)
        if chosen not in methods if chosen else not {"mcmc", "emulator"} & set(methods):
            raise InputError(
                f"{key} applies to the method {' or '.join(methods)}. Choose that with --method, "
                "or leave it out."
            )
    if chosen not in (None, "emulator"):
        simulator_of(study)
    return study


def _check_method(method: object, choices: Sequence[str], other: str = "") -> None:
    if method is not None and method not in choices:
        guess = suggest(method, choices)
        hint = f"Did you mean {guess}?" if guess else f"Choose from {', '.join(choices)}{other}."
        raise InputError(f"There is no method {shown(method)} here. {hint}")


def posterior(
    study: StudyLike,
    store: Location | None = None,
    *,
    method: str | None = None,
    seed: int | None = None,
    client: "Client | None" = None,
    workers: int | None = None,
    scheduler: str | None = None,
    accept_changed_simulator: bool = False,
    progress: bool = True,
    **settings: Any,
) -> Posterior:
    """Draw from the posterior. The same call resumes, and reuses the runs that the store has.

    Args:
        store: Keeps the runs and the result. Without one, nothing is kept.
        method: ``emulator``, ``abc``, ``mcmc`` or ``empirical``. By default it is ``mcmc`` for a
            quick simulator without noise, and else ``emulator``, which first runs the waves.
        seed: For the sampler, in place of the study's. Stored runs are reused whatever it is.
        settings: Keys of the study's ``[posterior]`` table, such as ``draws``.

    The other arguments are those of :func:`run`.

    Returns:
        The posterior. Look at its `converged` and `warnings` before you use its `draws`.
    """
    from .workflow.posterior import find_posterior

    _check_method(method, METHODS)
    study = _with_settings(study, method, settings)
    where = {"client": client, "workers": workers, "scheduler": scheduler}
    with open_analysis(study, store, seed, accept_changed_simulator, progress, **where) as analysis:
        return Posterior(find_posterior(analysis), analysis.stored)


def verify(
    study: StudyLike,
    store: Location | None = None,
    *,
    method: str | Callable[..., Any] | None = None,
    seed: int | None = None,
    client: "Client | None" = None,
    workers: int | None = None,
    scheduler: str | None = None,
    accept_changed_simulator: bool = False,
    progress: bool = True,
    **settings: Any,
) -> Verification:
    """Test a method by simulation-based calibration, on data simulated from the prior.

    Args:
        method: One of :func:`posterior`'s, or your own ``method(data, rng)``, as a function or as
            ``"file.py:name"``. It is given each target's value by name, and returns the draws of
            each parameter by name.
        settings: Keys of the study's ``[verify]`` table, such as ``sets``, or of ``[posterior]``.

    The other arguments are those of :func:`posterior`.
    """
    from .workflow.verification import verify_method

    own = callable(method) or ":" in str(method)
    if not own:
        _check_method(method, METHODS, ', or name your own function, like "fit.py:draws"')
    keys = {key: settings.pop(key, None) for key in VerifySettings.model_fields}
    study = _with_settings(study, method, settings)
    study = study.replace(verify={key: value for key, value in keys.items() if value is not None})
    simulator_of(study)
    where = {"client": client, "workers": workers, "scheduler": scheduler}
    with open_analysis(study, store, seed, accept_changed_simulator, progress, **where) as analysis:
        record = verify_method(analysis, method if own else study.posterior.method)
        return Verification(record, analysis.stored)


def identify(
    study: StudyLike,
    store: Location | None = None,
    *,
    method: str | None = None,
    seed: int | None = None,
    client: "Client | None" = None,
    workers: int | None = None,
    scheduler: str | None = None,
    accept_changed_simulator: bool = False,
    progress: bool = True,
    **settings: Any,
) -> Identification:
    """Find which parameters the data identify, and where outside evidence would help.

    `method` is ``mcmc`` for chains on the simulator, or ``emulator`` to work within the region.
    The other arguments are those of :func:`posterior`.
    """
    from .workflow.identification import identify_study

    choices = ("mcmc", "emulator")
    _check_method(method, choices)
    study = load_study(study)
    if study.posterior.method not in choices:
        study = study.replace(posterior={"method": None, "exact": False})
    study = _with_settings(study, method, settings)
    where = {"client": client, "workers": workers, "scheduler": scheduler}
    with open_analysis(study, store, seed, accept_changed_simulator, progress, **where) as analysis:
        return Identification(identify_study(analysis, study.posterior.method), analysis.stored)


def validate(
    study: StudyLike,
    store: Location | None = None,
    *,
    seed: int | None = None,
    client: "Client | None" = None,
    workers: int | None = None,
    scheduler: str | None = None,
    accept_changed_simulator: bool = False,
    progress: bool = True,
    **settings: Any,
) -> Validation:
    """Test the model against new field data from several communities.

    `settings` are keys of the study's ``[validate]`` table, such as ``update``. The other
    arguments are those of :func:`posterior`.
    """
    from .workflow.validation import validate_study

    study, given = load_study(study), {k: v for k, v in settings.items() if v is not None}
    if study.validate is None and "data" not in given:
        raise InputError(
            "The study has no [validate] table, which names the field data. "
            "`wavematch init DIR --example hiv-null` writes one to copy."
        )
    study = study.replace(validate=given)
    simulator_of(study)
    assert study.validate is not None
    where = {"client": client, "workers": workers, "scheduler": scheduler}
    with open_analysis(study, store, seed, accept_changed_simulator, progress, **where) as analysis:
        return Validation(validate_study(analysis, study.validate), analysis.stored)
