"""Saved fits: one netCDF file that ArviZ alone can open, with no pickle."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from zfb.bases.model import DEFINED
from zfb.data.groups import GroupData
from zfb.data.life import LifeData
from zfb.errors import InputError
from zfb.files import PathLike, atomic
from zfb.results.fit import Fit
from zfb.results.result import exact_result
from zfb.sampling.run import Run

FORMAT_VERSION = 1
_DATA_GROUP, _DATA_PREFIX = "constant_data", "zfb_"
_SIGNATURE = b"\x89HDF"


def save(fit: Fit, path: PathLike) -> None:
    import xarray as xr

    from zfb.sampling.compat import groups_of

    groups = {name: group.copy() for name, group in groups_of(fit.idata).items()}
    columns = {_DATA_PREFIX + k: ("zfb_row", v) for k, v in fit.data._stored().items()}
    groups[_DATA_GROUP] = groups.get(_DATA_GROUP, xr.Dataset()).assign(columns)
    record = {
        "model": fit.model.name,
        "settings": fit.model.settings,
        "hierarchy": fit.model.hierarchy(fit.data),
        "data": {"name": fit.data.name, "time_unit": fit.data.time_unit},
        "notes": fit.data.notes,
        "level": fit.level,
        "at": fit.at,
        "run": asdict(fit._run),
        "versions": fit._made_with,
    }
    encoding = {
        f"/{name}": {k: {"zlib": True} for k, v in group.data_vars.items() if _is_bulky(v)}
        for name, group in groups.items()
    }
    tree = xr.DataTree.from_dict(groups)
    tree.attrs = {"zfb_format": FORMAT_VERSION, "zfb": json.dumps(record)}
    with atomic(path) as temporary:
        tree.to_netcdf(temporary, engine="h5netcdf", encoding=encoding)


def _is_bulky(variable: Any) -> bool:
    return variable.dtype.kind in "fi" and variable.size > 1000


def is_saved_fit(path: PathLike) -> bool:
    try:
        with Path(path).open("rb") as file:
            return file.read(len(_SIGNATURE)) == _SIGNATURE
    except OSError:
        return False


def load(path: PathLike) -> Fit:
    """Open a fit written by `Fit.save`, under either generation of PyMC.

    The exact answer is worked out again from the saved data and settings.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    Fit
    """
    import xarray as xr

    if not Path(path).is_file():
        raise InputError(f"Cannot open {path}: there is no such file.")
    try:
        with xr.open_datatree(path, engine="h5netcdf", decode_timedelta=False) as tree:
            attributes = dict(tree.attrs)
            groups = {name: node.to_dataset().load() for name, node in tree.children.items()}
        if attributes["zfb_format"] > FORMAT_VERSION:
            raise InputError(
                f"it has format version {attributes['zfb_format']}, and this zfb reads up to "
                f"{FORMAT_VERSION}. Upgrade zfb."
            )
        return _restore(json.loads(attributes["zfb"]), groups)
    except InputError as error:
        raise InputError(f"Cannot open {path}: {error}") from None
    except (OSError, ValueError, KeyError, TypeError, RuntimeError):
        raise InputError(f"Cannot open {path}: it is damaged, or not a zfb fit.") from None


def _restore(record: dict[str, Any], groups: dict[str, Any]) -> Fit:
    if record["model"] not in DEFINED:
        raise InputError(f"its model {record['model']!r} is not defined. Import its class first.")
    model = DEFINED[record["model"]](**record["settings"])

    stored = groups[_DATA_GROUP]
    names = [name for name in stored.data_vars if name.startswith(_DATA_PREFIX)]
    columns = {name.removeprefix(_DATA_PREFIX): stored[name].values for name in names}
    groups[_DATA_GROUP] = stored.drop_vars(names)
    maker: Any = LifeData if "start" in columns else GroupData
    data = maker(**columns, **record["data"])
    data.notes = tuple(record["notes"])

    level, at, run = record["level"], tuple(record["at"]), Run(**record["run"])
    exact = exact_result(model, data, level, at) if run.exact else None
    return Fit(model, data, level, at, run, groups, record["versions"], exact)
