"""Labels for the models of a study."""

from collections import Counter
from collections.abc import Iterable, Mapping

from zfb.formats import printable
from zfb.model.base import Model
from zfb.values import require_type


def labelled(models: Model | Iterable[Model] | Mapping[str, Model]) -> dict[str, Model]:
    return dict(with_labels(models))


def with_labels(models: Model | Iterable[Model] | Mapping[str, Model]) -> list[tuple[str, Model]]:
    """Each under its key, its name or, where names repeat, its settings."""
    listed = list(models) if isinstance(models, Iterable) else [models]
    for model in models.values() if isinstance(models, Mapping) else listed:
        require_type("each model", model, Model, "Lifetime()")
    if isinstance(models, Mapping):
        return [(printable(name), model) for name, model in models.items()]
    checked = [model for model in listed if isinstance(model, Model)]
    names = Counter(model.name for model in checked)
    return [(model.name if names[model.name] == 1 else repr(model), model) for model in checked]
