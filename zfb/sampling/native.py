"""A compiled log density as a C function, which nutpie calls without Python's lock.

Every private name of nutpie, Numba, llvmlite and PyTensor that sampling needs is in this module.
nutpie's own compiler fixes the shapes and is not cached on disk. Here the function reads addresses
and shapes from a table, so it serves any data, and it is cached under PyTensor's key for the graph.
"""

import dataclasses
import pickle
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from ctypes import c_void_p, cast
from functools import cache
from hashlib import sha256
from importlib.resources import files
from types import SimpleNamespace
from typing import Any

import numba
import numpy as np
import pytensor
from llvmlite.binding import ExecutionEngine
from numba import types
from numba.core import caching, serialize
from numba.core.ccallback import CFunc
from numba.extending import register_jitable
from numba.np import arrayobj

from zfb.values import Array
from zfb.version import __version__

# What a change to a private name raises. The caller then takes the public route.
GONE = (ImportError, AttributeError, TypeError, KeyError, numba.NumbaError)

# The files whose functions or constants end up in machine code, under a key that omits them.
COMPILED_SOURCES = (
    "degradation/squares.py",
    "distributions/inputs.py",
    "distributions/interval_transform.py",
    "distributions/kernels.py",
    "distributions/rising_factorial.py",
    "distributions/truncated_beta.py",
    "logits.py",
    "sampling/power_sums.py",
    "sampling/stand_ins.py",
)

# nutpie takes a positive code as a point to step back from. The `try` must stay short: Numba's
# time to compile one grows steeply with its length.
_SOURCE = """
def log_density(size, position, gradient_at, logp_at, table_at):
    table = carray(pointer(table_at), {length}, np.int64)
    gradient = carray(pointer(gradient_at), size, np.float64)
    arguments = ({arguments},)
    try:
        results = graph(*arguments)
    except Exception:
        return {raised}
    logp = results[0].item()
    carray(pointer(logp_at), 1, np.float64)[0] = logp
    end = 0
{copies}
    for i in range(end):
        if not np.isfinite(gradient[i]):
            return 3
    return 0 if np.isfinite(logp) else 4
"""
_RAISED = 1
_COPY_SCALAR = """
    gradient[end] = results[{0}].item()
    end += 1"""
_COPY_VECTOR = """
    for i in range(len(results[{0}])):
        gradient[end + i] = results[{0}][i]
    end += len(results[{0}])"""


class _CacheFile(caching.IndexDataCacheFile):
    """Numba's files for one function, where a damaged or outdated entry counts as a missing one."""

    def __init__(self, cache_path: str, filename_base: str, source_stamp: object) -> None:
        super().__init__(cache_path, f"{filename_base}.{_code_version()}", source_stamp)

    def save(self, key: object, data: object) -> None:
        content = serialize.dumps((key, data))
        with suppress(OSError):  # the code is in memory all the same
            super().save(key, (zlib.crc32(content), content))

    def load(self, key: object) -> object:
        with suppress(Exception):  # a damaged pickle can raise anything
            checksum, content = super().load(key)
            if zlib.crc32(content) == checksum:
                # After a failed write, or two at once, the index can name another entry's file.
                saved_key, data = pickle.loads(content)
                return data if saved_key == key else None
        return None

    def _load_index(self) -> dict[object, str]:
        try:
            return super()._load_index()
        except Exception:
            return {}


def guard_disk_cache() -> None:
    """Numba has no setting for this, so it holds for all that the process compiles from now on."""
    caching.IndexDataCacheFile = _CacheFile


def search_newest_module_first() -> None:
    """Keep a process from compiling ever more slowly.

    Each model adds hundreds of modules, and for each llvmlite searches all that it has ever had.
    """
    add, search = ExecutionEngine.add_module, getattr(ExecutionEngine, "_find_module_ptr", None)
    if search is None:
        return
    newest: list[Any] = []

    def add_module(engine: Any, module: Any) -> None:
        add(engine, module)
        newest[:] = [module]

    def find(engine: Any, pointer: Any) -> Any:
        for module in newest:
            if cast(module, c_void_p).value == cast(pointer, c_void_p).value:
                return module
        return search(engine, pointer)

    ExecutionEngine.add_module = add_module
    ExecutionEngine._find_module_ptr = find  # noqa: SLF001


@cache
def _code_version() -> str:
    """The sources count too, since an install from git can change them and keep the version."""
    digest = sha256(f"{__version__} {pytensor.__version__}".encode())
    for name in COMPILED_SOURCES:
        digest.update(files("zfb").joinpath(name).read_bytes())
    return f"zfb{digest.hexdigest()[:10]}"


@register_jitable
def _raise_mismatch(source_shape: Any, target_shape: Any) -> None:
    raise ValueError("An array was assigned to a slice of another shape.")


@contextmanager
def compiling() -> Iterator[None]:
    """The settings under which a log density is compiled.

    With fast math, fresh code and the same code read from disk round differently, so that a seed
    would give other draws on a first run. And Numba's own error for a slice of the wrong shape
    prints the shapes, with code for strings that takes seconds to compile.
    """
    detailed = getattr(arrayobj, "raise_with_shape_context", None)
    arrayobj.raise_with_shape_context = _raise_mismatch
    try:
        with pytensor.config.change_flags(numba__fastmath=False):
            yield
    finally:
        arrayobj.raise_with_shape_context = detailed


def callback(function: Any) -> CFunc:
    """Wrap a PyTensor function from values and data to the log density and each gradient."""
    from nutpie.compile_pymc import address_as_void_pointer
    from pytensor.link.numba.cache import CACHED_SRC_FUNCTIONS, compile_numba_function_src

    graph, jitted = function.maker.fgraph, function.vm.jit_fn
    gradients = list(enumerate(graph.outputs))[1:]
    arguments, length = [], 0
    for i, x in enumerate(graph.inputs):
        address = "position + " * (i < len(gradients)) + f"table[{length}]"
        shape = "".join(f"table[{length + 1 + axis}], " for axis in range(x.ndim))
        arguments.append(f"carray(pointer({address}), ({shape}), np.{np.dtype(x.dtype).name})")
        length += 1 + x.ndim
    source = _SOURCE.format(
        length=length,
        raised=_RAISED,
        arguments=", ".join(arguments).replace("np.bool)", "np.bool_)"),
        copies="".join((_COPY_VECTOR if x.ndim else _COPY_SCALAR).format(i) for i, x in gradients),
    )
    key = CACHED_SRC_FUNCTIONS.get(jitted.py_func)  # None if an operation cannot be cached
    if key:
        key = sha256(f"{key}{source}{pytensor.__version__}".encode()).hexdigest()
        # Numba optimises the whole graph again for each wrapper, so PyTensor's is left out.
        jitted = jitted.py_func.__globals__.get("jitable_func", jitted)
    names = {"np": np, "carray": numba.carray, "pointer": address_as_void_pointer, "graph": jitted}
    wrapper = compile_numba_function_src(
        source, "log_density", names | {"__name__": __name__}, cache_key=key
    )
    return numba.cfunc(types.int64(*[types.intp] * 5), cache=bool(key))(wrapper)


def call(
    function: CFunc, position: Array, values: Sequence[Array], data: Sequence[Array]
) -> tuple[float, Array]:
    """The log density and its gradient at one position. `values` give only their shapes."""
    size = sum(value.size for value in values)
    position = np.ascontiguousarray(position, dtype=float).reshape(size)
    arrays = position, (gradient := np.empty(size)), (logp := np.empty(1)), _table(values, data)
    if function.ctypes(size, *(x.ctypes.data for x in arrays)) == _RAISED:
        raise ArithmeticError("The log density could not be computed at this point.")
    return float(logp[0]), gradient


def _table(values: Sequence[Array], data: Sequence[Array]) -> Array:
    """Each value's offset in the position and each array's address, followed by its shape."""
    table, offset = [], 0
    for value in values:
        table += [offset, *value.shape]
        offset += 8 * value.size
    for array in data:
        table += [array.ctypes.data, *array.shape]
    return np.array(table, dtype=np.int64)


def target(
    function: CFunc, values: Sequence[Array], data: Sequence[Array], start: Callable[[int], Array]
) -> Any:
    """Return what `nutpie.sample` takes. `values` give only their shapes."""
    from nutpie.compile_pymc import CompiledPyMCModel

    size = sum(value.size for value in values)
    known = {
        "compiled_logp_func": SimpleNamespace(address=function.address, keeps=(function, data)),
        "compiled_expand_func": _keep_position(),
        "initial_point_func": start,
        "user_data": _table(values, data),
        "n_expanded": size,
        "shape_info": (["position"], [slice(0, size)], [(size,)]),
        "dims": {},
        "_n_dim": size,
        "_shapes": {"position": (size,)},
        "_coords": {},
    }
    unused = dict.fromkeys(field.name for field in dataclasses.fields(CompiledPyMCModel))
    compiled = CompiledPyMCModel(**unused | known)
    compiled._make_model(np.zeros(size))  # noqa: SLF001  (fails now, if it is going to)
    return compiled


@cache
def _keep_position() -> CFunc:
    from pytensor.link.numba.cache import compile_numba_function_src

    source = "def keep(size, _, x, kept, table):\n for i in range(size): kept[i] = x[i]\n return 0"
    key = sha256(source.encode()).hexdigest()
    doubles = types.CPointer(types.float64)
    signature = types.int64(types.intp, types.intp, doubles, doubles, types.intp)
    keep = compile_numba_function_src(source, "keep", {"__name__": __name__}, cache_key=key)
    return numba.cfunc(signature, cache=pytensor.config.numba__cache)(keep)
