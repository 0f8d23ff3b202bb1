"""Build a PyMC model that stands alone, and that PyMC's predictions take as it was fitted."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pymc as pm
from pymc.model.core import MODEL_MANAGER
from pytensor.tensor.sharedvar import TensorSharedVariable


def built(graph: Callable[[], pm.Model]) -> pm.Model:
    with outside_any_model():
        model = graph()
    _recognise_stored_scalars(model)
    return model


@contextmanager
def outside_any_model() -> Iterator[None]:
    """A model that is made within a user's open one would become a part of it."""
    stack, MODEL_MANAGER.active_contexts = MODEL_MANAGER.active_contexts, []
    try:
        yield
    finally:
        MODEL_MANAGER.active_contexts = stack


def _recognise_stored_scalars(model: pm.Model) -> None:
    """PyMC 5 stores scalar data with shape (1,) when an outside sampler such as nutpie has run.

    Predictive sampling would take them as changed, and redraw all below them from the prior.
    """
    if pm.__version__.startswith("5."):
        for variable in model.data_vars:
            if type(variable) is TensorSharedVariable and variable.ndim == 0:
                variable.__class__ = _ScalarData


class _ScalarData(TensorSharedVariable):
    def get_value(self, borrow: bool = False, return_internal_type: bool = False) -> Any:
        value = super().get_value(borrow, return_internal_type)
        return value.view(_Scalar) if borrow and not return_internal_type else value


class _Scalar(np.ndarray):
    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if function is np.array_equal:
            return np.array_equal(*(np.asarray(x).ravel() for x in arguments))
        return super().__array_function__(function, types, arguments, options)
