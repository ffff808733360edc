"""A document as a ZIP archive of ``model.json``, ``arrays/N.npy`` and a checksum of them all."""

from __future__ import annotations

import hashlib
import io
import json
import math
import secrets
import shutil
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from os import fsync
from pathlib import Path
from typing import BinaryIO

import numpy as np

from pygam_formula.errors import GAMError
from pygam_formula.saving.migrations import Document, present_version

#: Booleans, numbers, times and fixed-width text. Arrays of objects would need pickle.
ARRAY_KINDS = "biufcmMSU"

_FORMAT, _JSON, _CHECKSUM = "pygam_formula", "model.json", "sha256"
# Compressing the rows of a large fit takes long, and saves little.
_LARGEST_COMPRESSED_ARRAY = 2**20


def write(document: Document, path: Path) -> None:
    checksum = hashlib.sha256()
    with _replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        for name, content in _members(document):
            checksum.update(content)
            compress = name == _JSON or len(content) <= _LARGEST_COMPRESSED_ARRAY
            # A bare ZipInfo has no date, so that one model always gives the same bytes.
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED if compress else zipfile.ZIP_STORED)
        archive.writestr(zipfile.ZipInfo(_CHECKSUM), checksum.hexdigest())


def _members(document: Document) -> Iterator[tuple[str, bytes]]:
    header = {"format": _FORMAT, "version": document.version, "arrays": len(document.arrays)}
    content = header | {"model": document.model, "objects": document.objects}
    yield _JSON, json.dumps(content, allow_nan=False, separators=(",", ":")).encode()
    for position, array in enumerate(document.arrays):
        buffer = io.BytesIO()
        np.lib.format.write_array(buffer, array, version=(1, 0), allow_pickle=False)
        yield f"arrays/{position}.npy", buffer.getvalue()


@contextmanager
def _replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of ``path`` only once it is whole and on the disk."""
    target = path.resolve()
    if target.exists() and not target.is_file():
        raise GAMError(f"{str(path)!r} is a folder or a device. Give the name of a file, such as 'model.gam'.")
    temporary = target.with_name(f".{secrets.token_hex(8)}.saving")
    try:
        with temporary.open("xb") as file:
            with suppress(OSError):  # there may be no old file, or no permissions on this file system
                shutil.copymode(target, temporary)
            yield file
            file.flush()
            fsync(file.fileno())
        temporary.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def read(path: Path) -> Document:
    with path.open("rb") as file, reading(path):
        if (start := file.read(4)) and not b"PK\x03\x04".startswith(start):
            is_pickle = start.startswith(b"\x80")
            raise _foreign(path, " It looks like a pickle, which load() never opens." if is_pickle else "")
        with zipfile.ZipFile(file) as archive:
            return _document(archive, path)


def _document(archive: zipfile.ZipFile, path: Path) -> Document:
    text = archive.read(_JSON) if _JSON in archive.namelist() else b"{}"
    content = json.loads(text)
    if not isinstance(content, dict) or content.get("format") != _FORMAT:
        raise _foreign(path)
    if type(version := content["version"]) is not int or version < 1:
        raise ValueError(f"{version!r:.20} is not a version")
    if version > present_version():
        raise GAMError(
            f"{str(path)!r} was saved by a newer release, in version {version} of the format; this release reads up "
            f"to version {present_version()}. Upgrade pygam_formula."
        )
    checksum, arrays = hashlib.sha256(text), []
    for position in range(content["arrays"]):
        member = archive.read(f"arrays/{position}.npy")
        checksum.update(member)
        arrays.append(_array(member))
    if archive.read(_CHECKSUM) != checksum.hexdigest().encode():
        raise ValueError("its contents were changed after it was saved")
    return Document(version, content["model"], content["objects"], arrays)


def _array(member: bytes) -> np.ndarray:
    """Unlike ``np.load``, this allocates no more than the bytes that are there, whatever the header claims."""
    buffer = io.BytesIO(member)
    np.lib.format.read_magic(buffer)
    shape, is_fortran, dtype = np.lib.format.read_array_header_1_0(buffer)
    if dtype.kind not in ARRAY_KINDS or math.prod(shape) * dtype.itemsize != len(member) - buffer.tell():
        raise ValueError("an array is not what its header says, or is not of plain values")
    values = np.frombuffer(member, dtype, offset=buffer.tell()).astype(dtype.newbyteorder("="))
    return values.reshape(shape, order="F" if is_fortran else "C")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """A file may hold anything, so whatever goes wrong in making sense of it is the file's fault."""
    try:
        yield
    except (GAMError, MemoryError):
        raise
    except Exception as error:
        cause = "it is cut short or corrupt" if isinstance(error, zipfile.BadZipFile) else f"{error!s:.200}"
        raise GAMError(f"{str(path)!r} is damaged ({cause}). Copy it afresh, or save the model again.") from error


def _foreign(path: Path, hint: str = "") -> GAMError:
    return GAMError(f"{str(path)!r} is not a saved pygam_formula model.{hint} Give a file that model.save() wrote.")
