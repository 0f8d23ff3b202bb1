"""Keep a model's diagram to its hierarchy.

PyMC draws every named variable, except those whose names end as a transformed variable's do.
Ours must keep their names, because `pm.set_data` and `idata` go by them. So only the key under
which the model lists a variable passes for such a name.
"""

from typing import Any

import pymc as pm


class _Undrawn(str):
    def endswith(self, suffix: Any, *span: Any) -> bool:
        return suffix == "__" or super().endswith(suffix, *span)

    def count(self, part: str, *span: Any) -> int:
        return super().count(part, *span) + 3 * (part == "_")


def undrawn(variable: Any) -> Any:
    """Leave a variable of the open model out of `pm.model_to_graphviz`, and return it."""
    listed = pm.modelcontext(None).named_vars
    listed[_Undrawn(variable.name)] = listed.pop(variable.name)
    return variable
