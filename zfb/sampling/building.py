"""Build a PyMC model that stands alone, and that PyMC's predictions take as it was fitted."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from pymc.model.core import MODEL_MANAGER
from pytensor.graph.traversal import ancestors
from pytensor.tensor.sharedvar import TensorSharedVariable

from zfb.priors.from_pymc import PYTENSOR_LOCK
from zfb.sampling.native import guard_disk_cache, search_newest_module_first

guard_disk_cache()  # before a graph imports any compiled loop
search_newest_module_first()


def built(graph: Callable[[], pm.Model]) -> pm.Model:
    with outside_any_model():
        model = graph()
    _recognise_stored_data(model)
    return model


@contextmanager
def outside_any_model() -> Iterator[None]:
    """Work apart from a user's open model, and from other threads.

    A model that is made within an open one would become a part of it.
    """
    stack, MODEL_MANAGER.active_contexts = MODEL_MANAGER.active_contexts, []
    try:
        with PYTENSOR_LOCK:
            yield
    finally:
        MODEL_MANAGER.active_contexts = stack


@contextmanager
def untraced() -> Iterator[None]:
    """Make graphs quickly: with no note of where each node was made, and few hunts for garbage."""
    first, *later = gc.get_threshold()
    gc.set_threshold(first and max(first, 200_000), *later)  # 0 means that there are none
    try:
        with pytensor.config.change_flags(traceback__limit=0):
            yield
    finally:
        gc.set_threshold(first, *later)


def data_of_priors(model: pm.Model) -> list[Any]:
    """If PyMC 5 finds one of these changed since a fit, it predicts from the prior instead."""
    above = set(ancestors(model.free_RVs))
    return [variable for variable in model.data_vars if variable in above]


def _recognise_stored_data(model: pm.Model) -> None:
    """Have PyMC 5 overlook two changes that are none, as PyMC 6 does.

    After an outside sampler such as nutpie, it stores a single number with shape (1,). And on
    another machine, a prior's parameters can differ in their last digit.
    """
    if pm.__version__.startswith("5."):
        singles = [variable for variable in model.data_vars if not variable.ndim]
        for variable in data_of_priors(model) + singles:
            if type(variable) is TensorSharedVariable:
                variable.__class__ = _ComparedData


class _ComparedData(TensorSharedVariable):
    def get_value(self, borrow: bool = False, return_internal_type: bool = False) -> Any:
        value = super().get_value(borrow, return_internal_type)
        return value.view(_Compared) if borrow and not return_internal_type else value


class _Compared(np.ndarray):
    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if function is not np.array_equal:
            return super().__array_function__(function, types, arguments, options)
        one, other = (np.atleast_1d(np.asarray(x)) for x in arguments)
        return one.shape == other.shape and np.allclose(one, other, rtol=1e-11, atol=0)
