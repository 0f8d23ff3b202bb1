"""Saved fits: one netCDF file that ArviZ alone can open, with no pickle."""

import io
import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from zfb.core.answers import Question
from zfb.core.result import Origin
from zfb.data.forms import Data, restored, stored
from zfb.errors import InputError
from zfb.files import PathLike, atomic
from zfb.sampling.run import Run
from zfb.tables import Json

if TYPE_CHECKING:
    import xarray as xr


FORMAT_VERSION = 2
_DATA_GROUP, _DATA_PREFIX = "constant_data", "zfb_"
_SIGNATURE = b"\x89HDF"


@dataclass(frozen=True)
class Sampled:
    run: Run
    groups: "dict[str, xr.Dataset]"
    made_with: dict[str, str]


@dataclass(frozen=True)
class Saved:
    model: str
    version: int
    settings: Json
    settings_in_full: Json
    question: Question[Data]
    sampled: Sampled


def write(path: PathLike, origin: Origin, sampled: Sampled) -> None:
    import xarray as xr

    groups, data = dict(sampled.groups), origin.question.data
    if terms := groups.get("log_prior"):  # netCDF lists coordinates with spaces between them
        spaced = [name for name in terms.coords if " " in str(name) and name not in terms.dims]
        groups["log_prior"] = terms.reset_coords(spaced)
    columns = {_DATA_PREFIX + k: (f"zfb_rows_{len(v)}", v) for k, v in stored(data).items()}
    groups[_DATA_GROUP] = groups.get(_DATA_GROUP, xr.Dataset()).assign(columns)
    record = {
        "model": origin.name,
        "settings": origin.settings,
        "settings_in_full": origin.settings_in_full,
        "hierarchy": origin.hierarchy,
        "data": {"name": data.name, "time_unit": data.time_unit},
        "notes": data.notes,
        "level": origin.question.level,
        "at": origin.question.at,
        "confidence_limits": origin.question.confidence_limits,
        "run": asdict(sampled.run),
        "versions": sampled.made_with,
    }
    encoding = {
        f"/{name}": {k: {"zlib": True} for k, v in group.data_vars.items() if _is_bulky(v)}
        for name, group in groups.items()
    }
    tree = xr.DataTree.from_dict(groups)
    tree.attrs = {"zfb_format": FORMAT_VERSION, "zfb": json.dumps(record)}
    with atomic(path) as temporary:
        # HDF5 crashes the process when a write fails, so it writes to memory only.
        image: Any = io.BytesIO()
        tree.to_netcdf(image, engine="h5netcdf", encoding=encoding)
        temporary.write_bytes(image.getvalue())


def _is_bulky(variable: "xr.DataArray") -> bool:
    return variable.dtype.kind in "fi" and variable.size > 1000


def is_saved_fit(path: PathLike) -> bool:
    try:
        with Path(path).open("rb") as file:
            return file.read(len(_SIGNATURE)) == _SIGNATURE
    except OSError:
        return False


def read(path: PathLike) -> Saved:
    import xarray as xr

    if not Path(path).is_file():
        raise InputError("there is no such file.")
    _refuse_other_files(path)
    with xr.open_datatree(path, engine="h5netcdf", decode_timedelta=False) as tree:
        attributes = dict(tree.attrs)
        groups = {name: node.to_dataset().load() for name, node in tree.children.items()}
    if attributes["zfb_format"] > FORMAT_VERSION:
        raise InputError(
            f"it has format version {attributes['zfb_format']}, and this zfb reads up to "
            f"{FORMAT_VERSION}. Upgrade zfb."
        )
    for name in {"posterior", "sample_stats", _DATA_GROUP} - groups.keys():
        raise InputError(f"it has no {name} group, so it is not a whole zfb fit.")
    record, constant = json.loads(attributes["zfb"]), groups[_DATA_GROUP]
    names = [name for name in map(str, constant.data_vars) if name.startswith(_DATA_PREFIX)]
    groups[_DATA_GROUP] = constant.drop_vars(names)
    columns = {name.removeprefix(_DATA_PREFIX): constant[name].values for name in names}
    data = restored(columns, **record["data"])
    data.notes = tuple(record["notes"])
    asked = record["level"], tuple(record["at"]), record.get("confidence_limits", False)
    question = Question(data, *asked)
    sampled = Sampled(Run(**record["run"]), groups, record["versions"])
    version, settings = int(attributes["zfb_format"]), record["settings"]
    in_full = record["settings_in_full"] if version > 1 else settings
    return Saved(record["model"], version, settings, in_full, question, sampled)


def _refuse_other_files(path: PathLike) -> None:
    """HDF5 can point at any file on the disk, which would then be read as draws or labels."""
    import h5py

    with h5py.File(path, "r") as file:

        def points_away(name: str, link: object) -> str | None:
            if not isinstance(link, h5py.HardLink):
                return name
            item = file[name]
            is_elsewhere = isinstance(item, h5py.Dataset) and (item.external or item.is_virtual)
            return name if is_elsewhere else None

        if name := file.visititems_links(points_away):
            raise InputError(f"{name!r} in it points to other data, which a zfb fit never does.")
