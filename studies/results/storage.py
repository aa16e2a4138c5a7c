"""The saved-file format: a zip of one JSON manifest and plain .npy arrays.

Nothing is pickled, and loading builds only the types that have a tag.
"""

import dataclasses
import hashlib
import json
import math
import zipfile
import zlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..registry import DESIGNS, design_module
from ..study import Array, Study
from ..tags import SAVED_TYPES, saved_fields, tag_of
from .outputs import PathLike, atomic

FORMAT_VERSION = 1
MANIFEST = "goldless.json"
MAX_UNPACKED_BYTES = 16_000_000_000
PROVENANCE = {"source", "options", "coding", "warnings", "rows_read", "rows"}
# Each ArviZ group's variables as (dimensions, values), and its coordinates.
Groups = dict[str, dict[str, dict[str, Any]]]


class _Encoder:
    """Turns a result into JSON, setting its arrays aside."""

    def __init__(self, only_hashed: bool = False) -> None:
        self.only_hashed = only_hashed
        self.arrays: list[Array] = []
        self.objects: dict[int, int] = {}

    def __call__(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float) and not math.isfinite(value):
            return {"float": repr(value)}
        if value is None or isinstance(value, str | int | float):
            return value
        if isinstance(value, list | tuple):
            return {"list" if isinstance(value, list) else "tuple": [self(item) for item in value]}
        if isinstance(value, np.ndarray):
            return self._array(value)
        if isinstance(value, pd.DataFrame):
            return self._frame(value)
        if dataclasses.is_dataclass(value):
            return self._object(value)
        if hasattr(value, "posterior"):
            return {"draws": self(_groups(value))}
        if isinstance(value, Mapping):  # After the draws, which are a mapping too.
            return {"dict": {key: self(item) for key, item in value.items()}}
        return str(value)

    def _array(self, array: Array) -> Any:
        if array.dtype.kind in "OUT":
            return {"labels": [self(item) for item in array.tolist()]}
        self.arrays.append(array)
        return {"array": len(self.arrays) - 1}

    def _frame(self, frame: pd.DataFrame) -> Any:
        levels = [frame.index.get_level_values(n).to_numpy() for n in range(frame.index.nlevels)]
        columns = {name: frame[name].to_numpy() for name in frame}
        return {"frame": self([levels, list(frame.index.names), columns])}

    def _object(self, value: Any) -> Any:
        # A study that several fits share is written once.
        if id(value) in self.objects:
            return {"same": self.objects[id(value)]}
        number = self.objects[id(value)] = len(self.objects)
        return {"object": [tag_of(value), number, self(saved_fields(value, self.only_hashed))]}


def _groups(draws: Any) -> Groups:
    return {
        group: {
            "variables": {
                name: (tuple(array.dims), array.to_numpy())
                for name, array in draws[group].data_vars.items()
            },
            "coordinates": {name: array.to_numpy() for name, array in draws[group].coords.items()},
        }
        for group in ("posterior", "sample_stats")
    }


def data_hash(study: Study) -> str:
    """A SHA-256 of the observations and the model, whatever file or row order they came from."""
    encode = _Encoder(only_hashed=True)
    held = saved_fields(study, only_hashed=True)
    content = {name: value for name, value in held.items() if name not in PROVENANCE}
    digest = hashlib.sha256(json.dumps(encode(content)).encode())
    for array in encode.arrays:
        # Rounding hides the last bits, which differ between linear algebra libraries.
        numbers = np.where(np.isnan(array), -1, array.astype("<f8"))
        digest.update((numbers.round(8) + 0.0).tobytes())
    return digest.hexdigest()


def content_hash(value: object) -> str:
    """A SHA-256 of all that a saved file would hold of a value, to the last bit."""
    encode = _Encoder()
    digest = hashlib.sha256(json.dumps(encode(value)).encode())
    for array in encode.arrays:
        digest.update(f"{array.dtype}{array.shape}".encode() + array.tobytes())
    return digest.hexdigest()


def save(result: object, path: PathLike, study: Study) -> None:
    """Write a fit or a comparison of `study`."""
    encode = _Encoder()
    manifest = {"format": FORMAT_VERSION, "data_hash": data_hash(study), "content": encode(result)}
    with (
        atomic(path, study.source) as scratch,
        zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED) as archive,
    ):
        archive.writestr(MANIFEST, json.dumps(manifest, allow_nan=False))
        for number, array in enumerate(encode.arrays):
            with archive.open(f"arrays/{number}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def load(path: PathLike, make_draws: Callable[[Any, Groups], Any]) -> tuple[Any, str]:
    """Read what `save` wrote, and the hash of its data."""
    for design in DESIGNS:
        design_module("studies", design)  # Importing a design registers its tags.
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise InputError(f"{path} unpacks to more than any saved result does.")
            manifest = json.loads(archive.read(MANIFEST))
            if manifest["format"] > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format {manifest['format']}, and this goldless reads up to "
                    f"{FORMAT_VERSION}. Upgrade goldless to open it."
                )
            return _Decoder(archive, make_draws)(manifest["content"]), manifest["data_hash"]
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        LookupError,
        ValueError,
        TypeError,
        RecursionError,
        MemoryError,
    ) as error:
        raise InputError(
            f"{path} is not a saved goldless result, or is damaged ({str(error)[:200]})."
        ) from None


class _Decoder:
    def __init__(self, archive: zipfile.ZipFile, make_draws: Callable[[Any, Groups], Any]) -> None:
        self.archive = archive
        self.make_draws = make_draws

        self.objects: dict[int, Any] = {}

    def __call__(self, value: Any) -> Any:
        match value:
            case {"float": text}:
                return float(text)
            case {"list": items}:
                return [self(item) for item in items]
            case {"tuple": items}:
                return tuple(self(item) for item in items)
            case {"dict": dict(items)}:
                return {key: self(item) for key, item in items.items()}
            case {"labels": items}:
                labels = np.fromiter(map(self, items), dtype=object, count=len(items))
                nested = len(labels) and isinstance(labels[0], list)
                return np.array(labels.tolist(), dtype=object) if nested else labels
            case {"array": number}:
                with self.archive.open(f"arrays/{number}.npy") as member:
                    return np.lib.format.read_array(member, allow_pickle=False)
            case {"frame": content}:
                levels, names, columns = self(content)
                index = pd.MultiIndex.from_arrays(levels, names=names)
                return pd.DataFrame(
                    columns, index if len(levels) > 1 else index.get_level_values(0)
                )
            case {"draws": groups}:
                return self(groups)
            case {"object": [name, number, content]}:
                found = SAVED_TYPES[name](**self(content))
                if getattr(found, "draws", None) is not None:
                    found = replace(found, draws=self.make_draws(found, found.draws))
                self.objects[number] = found
                return found
            case {"same": number}:
                return self.objects[number]
            case dict() | list():
                raise ValueError("unknown entry")
        return value
