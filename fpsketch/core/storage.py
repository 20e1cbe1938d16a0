"""Saving and loading sketches. docs/file-format.md describes the bytes."""

import hashlib
import json
import math
import os
import shutil
import struct
import uuid
from abc import abstractmethod
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

import fpsketch
from fpsketch.core import checks
from fpsketch.core.sketch import Sketch

Fields = dict[str, Any]
Arrays = dict[str, NDArray[Any]]

MAGIC = b"FPSKETCH"
VERSION = 1
_PREFIX = struct.Struct("<8sIQ")  # magic, version, the header's length
_DIGEST_SIZE = hashlib.sha256().digest_size
_KINDS = ("HoldSketch", "RandF2", "StableSketch")
_DTYPES = ("|b1", "|i1", "|u1", "<i2", "<u2", "<i4", "<u4", "<i8", "<u8", "<f2", "<f4", "<f8")
# What a header with a value of the wrong type or size can raise.
_SYMPTOMS = (ValueError, TypeError, IndexError, AttributeError, ArithmeticError, RecursionError)


class Saveable(Sketch):
    """A sketch that can be written to a file and go on from there."""

    @abstractmethod
    def _state(self) -> tuple[Fields, Arrays]:
        """All state but `count` and `skipped`, as JSON values and arrays of numbers."""

    @classmethod
    @abstractmethod
    def _restore(cls, fields: Fields, arrays: Arrays) -> Self:
        """The inverse of `_state`. `fields` has `count` too, for checks; `load` sets it.

        The file may be forged and kernels check no bounds, so this must raise ValueError on any
        impossible state, and compare sizes with the arrays (`stored`) before it allocates.
        """

    def _check_mergeable(self, other: object, kind: type, *names: str) -> None:
        """Refuse `other` unless it is a `kind` that has our values of these attributes."""
        if not isinstance(other, kind):
            raise TypeError(f"cannot merge a {type(other).__name__} into a {kind.__name__}")
        for name in names:
            ours, theirs = getattr(self, name), getattr(other, name)
            if ours != theirs:
                raise ValueError(f"cannot merge sketches whose {name} differs: {ours} and {theirs}")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the sketch for `fpsketch.load`. A failure leaves any older file as it was."""
        fields, arrays = self._state()
        arrays = {name: np.asarray(a, a.dtype.newbyteorder("<")) for name, a in arrays.items()}
        header = {
            "kind": next(c.__name__ for c in type(self).__mro__ if c.__name__ in _KINDS),
            "count": self.count,
            "skipped": self.skipped,
            "fields": fields,
            "arrays": [[name, a.dtype.str, a.shape] for name, a in arrays.items()],
        }
        text = json.dumps(header, allow_nan=False).encode()
        parts = [_PREFIX.pack(MAGIC, VERSION, len(text)), text]
        content = b"".join(parts + [a.tobytes() for a in arrays.values()])
        write_atomically(Path(path), content + hashlib.sha256(content).digest())


def stored(arrays: Arrays, name: str, dtype: DTypeLike, *shape: Any) -> NDArray[Any]:
    """The array `name` of a file, which must have this type and shape."""
    array = arrays[name]
    if array.dtype != dtype or array.shape != shape:
        raise ValueError(f"its array {name!r} does not fit its parameters")
    return array


def load(path: str | os.PathLike[str]) -> Any:
    """The `HoldSketch`, `RandF2` or `StableSketch` that `save` wrote to `path`.

    It goes on exactly as the original would have. Nothing in the file is executed. A file that is
    damaged, of another kind or from a newer version raises a ValueError that names it.

    >>> import tempfile
    >>> sketch = fpsketch.RandF2()
    >>> sketch.update("to be or not to be".split())
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     sketch.save(f"{folder}/words.fps")
    ...     load(f"{folder}/words.fps").estimate()
    Estimate(10, low=10, high=10)
    """
    name = os.fspath(path)
    with open(name, "rb") as file:
        prefix = file.read(_PREFIX.size)
        if not prefix.startswith(MAGIC):
            raise ValueError(f"{name} is not a saved sketch")
        if len(prefix) < _PREFIX.size:
            raise ValueError(f"{name} is damaged: it is cut short")
        _, version, header_size = _PREFIX.unpack(prefix)
        if version > VERSION:
            raise ValueError(
                f"{name} has format version {version}, newer than the version {VERSION} "
                "that this fpsketch reads; upgrade fpsketch"
            )
        rest = file.read()
    body, digest = rest[:-_DIGEST_SIZE], rest[-_DIGEST_SIZE:]
    if hashlib.sha256(prefix + body).digest() != digest:
        raise ValueError(f"{name} is damaged: it was changed or cut short after it was saved")
    try:
        header = json.loads(body[:header_size])
        if header["kind"] in _KINDS:
            return _rebuild(header, body[header_size:])
    except KeyError as error:
        raise ValueError(f"{name} is damaged: it lacks {error}") from error
    except _SYMPTOMS as error:
        raise ValueError(f"{name} is damaged: {error}") from error
    raise ValueError(f"{name} holds a kind of sketch that this fpsketch lacks; upgrade fpsketch")


def _rebuild(header: Fields, data: bytes) -> Saveable:
    count, skipped = (checks.integer(key, header[key], 0, 2**128) for key in ("count", "skipped"))
    fields = {**header["fields"], "count": count}
    sketch = getattr(fpsketch, header["kind"])._restore(fields, _split(header["arrays"], data))
    sketch.count, sketch.skipped = count, skipped
    return sketch


def _split(layout: list[Any], data: bytes) -> Arrays:
    """Cut `data` into arrays. Only bytes that are really there are ever allocated."""
    arrays, start = {}, 0
    for name, code, sides in layout:
        dtype = np.dtype(checks.one_of("an array's type", code, _DTYPES))
        shape = [checks.integer("an array's size", side, 0) for side in sides]
        end = start + math.prod(shape) * dtype.itemsize
        if end > len(data):
            raise ValueError("its header lists more data than it holds")
        arrays[name] = np.frombuffer(data[start:end], dtype).reshape(shape).copy()
        start = end
    if start != len(data):
        raise ValueError("it holds more data than its header lists")
    return arrays


def write_atomically(path: Path, content: bytes) -> None:
    target = path.resolve()  # write through a symbolic link, not over it
    if target.exists() and not target.is_file():
        raise ValueError(f"cannot save to {path}: it is a folder or a device, not a file")
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        file = open(draft, "xb")  # noqa: SIM115
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    try:
        with file:
            if target.exists():
                shutil.copymode(target, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
