"""Open a saved fit."""

from contextlib import suppress

from zfb.core import store
from zfb.core.fit import Fit
from zfb.core.model import DEFINED, BoundModel, Model, bind
from zfb.errors import InputError
from zfb.files import PathLike
from zfb.tables import Json


def load(path: PathLike) -> Fit:
    """Open a fit written by `Fit.save`, with either PyMC 5 or PyMC 6.

    The exact answer is calculated again from the saved data and priors. If a default prior has
    changed since the fit was saved, the fit keeps the prior that it was made with.

    Parameters
    ----------
    path : str or path
        The saved file.

    Returns
    -------
    Fit
    """
    try:
        saved = store.read(path)
        if saved.model not in DEFINED:
            raise InputError(f"its model {saved.model!r} is not defined. Import its class first.")
        bound = _bound_as_saved(DEFINED[saved.model], saved)
        _restore_groups(bound, saved)
        return bound.fit_from(
            saved.sampled, bound.exact_if_possible() if saved.sampled.run.exact else None
        )
    except InputError as error:
        raise InputError(f"Cannot open {path}: {error}") from None
    except (OSError, ValueError, KeyError, TypeError, RuntimeError):
        raise InputError(f"Cannot open {path}: it is damaged, or not a zfb fit.") from None


def _restore_groups(bound: BoundModel, saved: store.Saved) -> None:
    groups = saved.sampled.groups
    bound.answers.restore_groups(groups)
    if saved.version == 1:  # its graphs held some of their priors' numbers as constants
        from zfb.sampling.groups import with_data_of_priors

        with suppress(InputError):  # the fit opens all the same
            groups["constant_data"] = with_data_of_priors(groups["constant_data"], bound.graph())


def _bound_as_saved(kind: type[Model], saved: store.Saved) -> BoundModel:
    def bound_with(settings: Json) -> BoundModel:
        asked = saved.question
        return bind(kind(**settings), asked.data, asked.level, asked.at, asked.confidence_limits)

    in_full = saved.settings_in_full
    if saved.version == 1:
        given = {name: value for name, value in saved.settings.items() if value is not None}
        in_full = in_full | kind._defaults_of_format_1(given, saved.question.data) | given
    then = bound_with(in_full)
    with suppress(InputError):  # the settings as the user gave them, if they still mean the same
        now = bound_with(saved.settings)
        if now.describe().settings_in_full == then.describe().settings_in_full:
            return now
    return then
