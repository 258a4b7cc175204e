"""The saved-agent file: a zip archive of one JSON document and NumPy arrays.

The document holds the format's name, its version and the contents. It names each array as
``{"$array": member}``, and each number that JSON lacks as ``{"$float": text}``.

Nothing here unpickles or runs what it reads, and sizes are checked before memory is taken.
"""

from __future__ import annotations

import contextlib
import io
import json
import math
import os
import secrets
import shutil
import sys
import time
import tokenize
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeAlias

import numpy as np

from lp_resolve_agent.errors import AgentFileError, InvalidTypeError, InvalidValueError, LimitError
from lp_resolve_agent.files.migrations import VERSION, upgrade

__all__: list[str] = []

FORMAT = "lp-resolve-agent"

MAX_BYTES = 4 * 2**30  # all members, unpacked
MAX_JSON_BYTES = 16 * 2**20
MAX_MEMBERS = 4096
# We do not compress, but other tools may. A file may unpack to the larger of these two sizes.
_FREE_BYTES = 64 * 2**20
_MAX_SHRINK = 100  # times the size of the file
_MEMBER_OVERHEAD = 1024  # bytes allowed for the headers of one array

_LOCK_SECONDS = 10  # that a save may take to lock its new draft
_MOST_QUOTED = 200  # characters of another error's message
_DOCUMENT = "agent.json"
_ZIP_SIGNATURE = b"PK\x03\x04"
_NPY_VERSION = (1, 0)
#: What reading and upgrading a damaged file can raise.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    tokenize.TokenError,
    AttributeError,
    EOFError,
    LookupError,
    OSError,
    OverflowError,
    RuntimeError,
    SyntaxError,
    TypeError,
    ValueError,
)

Target: TypeAlias = str | os.PathLike[str] | IO[bytes]


class MissingFileError(AgentFileError, FileNotFoundError):
    """There is no file to load."""


class Stored(NamedTuple):
    """What a file holds, in the format in which it was written."""

    version: int
    contents: dict[str, Any]


# Writing.


def write(target: Target, contents: dict[str, Any]) -> None:
    """Write nested dictionaries of arrays and JSON values. A path is replaced in one step."""
    arrays: dict[str, np.ndarray] = {}
    header = {"format": FORMAT, "version": VERSION, "contents": _detach(contents, arrays)}
    document = json.dumps(header, allow_nan=False).encode()
    size = len(document) + sum(array.nbytes + _MEMBER_OVERHEAD for array in arrays.values())
    if size > MAX_BYTES or len(document) > MAX_JSON_BYTES or len(arrays) >= MAX_MEMBERS:
        raise LimitError(
            f"The agent needs a file of {size:,} bytes in {len(arrays) + 1:,} parts, which load() "
            f"would refuse (limit {MAX_BYTES:,} bytes). Learn from fewer transitions, or keep "
            "only the policy, with export()."
        )
    if isinstance(target, str | os.PathLike):
        replace_file(saved_path(target), lambda file: _write_archive(file, document, arrays))
    else:
        _write_archive(_binary(target, "write"), document, arrays)


def replace_file(path: Path, fill: Callable[[IO[bytes]], object]) -> None:
    """Let ``fill`` write a draft, and rename that, so that a failure leaves the old file whole."""
    target = path.resolve()
    draft = target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        _remove_dead_drafts(target.parent)
        with contextlib.ExitStack() as stack:
            stack.callback(draft.unlink, missing_ok=True)
            with draft.open("xb") as file:
                with contextlib.suppress(OSError):  # Some file systems have no locks.
                    _lock(draft, stack)
                fill(file)
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
    except OSError as error:
        reason = f"Cannot save ({error.strerror or error}); choose another place than"
        raise type(error)(error.errno, reason, os.fspath(path)) from error


def _lock(draft: Path, stack: contextlib.ExitStack) -> None:
    """Lock a draft until the stack closes or the process dies. Windows guards open files itself."""
    if sys.platform != "win32":
        import fcntl

        file = stack.enter_context(draft.open("r+b"))
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _remove_dead_drafts(folder: Path) -> None:
    """Remove the drafts of saves that were killed. A new, empty one may not be locked yet."""
    for draft in folder.glob(f".{'[0-9a-f]' * 16}.part"):
        with contextlib.suppress(OSError), contextlib.ExitStack() as stack:
            status = draft.stat()
            if status.st_size or status.st_mtime < time.time() - _LOCK_SECONDS:
                _lock(draft, stack)  # It fails if a running save holds the draft.
                draft.unlink()


def saved_path(target: str | os.PathLike[str], suffix: str = ".zip") -> Path:
    """Where a file goes. As in SB3, a name with no suffix gets one."""
    path = Path(target).expanduser()
    if path.name and not path.suffix and not os.fspath(target).endswith(("/", os.sep)):
        path = path.with_suffix(suffix)
    elif not path.suffix or path.is_dir():
        raise InvalidValueError(f"'{target}' names a folder; give a file's name, as in my{suffix}.")
    if path.exists() and not path.is_file():
        raise InvalidValueError(f"'{path}' exists and is not an ordinary file; give another name.")
    return path


def _detach(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    """The JSON form of ``value``; its arrays go into ``arrays``."""
    if isinstance(value, np.ndarray):
        name = f"arrays/{len(arrays)}.npy"
        arrays[name] = value
        return {"$array": name}
    if isinstance(value, dict):
        return {key: _detach(item, arrays) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_detach(item, arrays) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": str(value)}
    return value


def _write_archive(file: IO[bytes], document: bytes, arrays: dict[str, np.ndarray]) -> None:
    with zipfile.ZipFile(file, "w") as archive:
        # A bare ZipInfo has a fixed date, so the same agent gives the same bytes.
        archive.writestr(zipfile.ZipInfo(_DOCUMENT), document)
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(name), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, version=_NPY_VERSION, allow_pickle=False)


# Reading.


def read(source: Target) -> dict[str, Any]:
    """The contents of a file, in the present format. Raises ``AgentFileError`` for a wrong file."""
    stored = read_as_stored(source)
    try:
        upgrade(stored.contents, stored.version)
    except _DAMAGE as error:
        raise damaged(source, error) from error
    return stored.contents


def read_as_stored(source: Target) -> Stored:
    """What ``write`` was given, in any release. Raises ``AgentFileError`` for a wrong file."""
    with contextlib.ExitStack() as stack:
        if isinstance(source, str | os.PathLike):
            file = stack.enter_context(_opened(source))
        else:
            file = _binary(source, "read")
        try:
            return _read_archive(file, describe(source))
        except AgentFileError:
            raise
        except _DAMAGE as error:
            raise damaged(source, error) from error


def describe(source: Target) -> str:
    """How messages name a file."""
    return f"'{os.fspath(source)}'" if isinstance(source, str | os.PathLike) else "The file"


def damaged(source: Target, cause: Exception) -> AgentFileError:
    """The error for a file of ours whose contents make no sense."""
    return AgentFileError(
        f"{describe(source)} is damaged ({type(cause).__name__}: {str(cause)[:_MOST_QUOTED]}). "
        "Copy it again, in binary mode, or save the agent again."
    )


def _binary(file: Any, method: str) -> IO[bytes]:
    """The user's open file, which must be binary and have this method."""
    if not hasattr(file, method) or isinstance(file, io.TextIOBase):
        raise InvalidTypeError(
            f"Expected a path or a file opened in binary mode, not {type(file).__name__}."
        )
    return file


def _opened(source: str | os.PathLike[str]) -> IO[bytes]:
    """The file of this name, or else of this name with ``.zip``, open for reading."""
    path = Path(source).expanduser()
    try:
        for candidate in (path, Path(f"{path}.zip")):
            if candidate.is_file():
                return candidate.open("rb")
    except OSError as error:
        raise AgentFileError(
            f"{describe(source)} cannot be read ({error.strerror}); check its permissions."
        ) from error
    if path.exists():
        raise AgentFileError(f"'{path}' is not an ordinary file; name the one that save() wrote.")
    raise MissingFileError(f"There is no file '{path}'; name the one that save() wrote.")


def _read_archive(file: IO[bytes], name: str) -> Stored:
    """What an open file holds. Messages call the file by ``name``."""
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    signature = file.read(len(_ZIP_SIGNATURE))
    if signature != _ZIP_SIGNATURE:
        fault = "is not a saved agent" if signature else "is empty"
        raise AgentFileError(f"{name} {fault}; name a file that Agent.save() wrote.")
    if size > MAX_BYTES:
        raise AgentFileError(
            f"{name} is larger than the limit of {MAX_BYTES:,} bytes, so Agent.save() did not "
            "write it. Name a file that it wrote."
        )
    if not zipfile.is_zipfile(file):
        raise AgentFileError(f"{name} is cut off or damaged. Copy it again, in binary mode.")
    with zipfile.ZipFile(file) as archive:
        _check_members(archive, name, size)
        header = json.loads(_read_member(archive, _DOCUMENT))
        _check_header(header, name)
        contents = _attach(header["contents"], archive, set())
    if not isinstance(contents, dict):
        raise TypeError("its contents are not a dictionary")
    return Stored(header["version"], contents)


def _check_members(archive: zipfile.ZipFile, name: str, size: int) -> None:
    """Refuse another program's archive, or one that would unpack to far more than its ``size``."""
    names = archive.namelist()
    members = archive.infolist()
    if "policy.pth" in names:
        raise AgentFileError(
            f"{name} is a Stable-Baselines3 model; open it with its own class, as in DQN.load()."
        )
    if _DOCUMENT not in names:
        raise AgentFileError(
            f"{name} is not a saved agent, or is damaged: it has no {_DOCUMENT} at its top. "
            "Name a file that Agent.save() wrote."
        )
    unpacked = sum(member.file_size for member in members)
    if (
        len(members) > MAX_MEMBERS
        or unpacked > min(MAX_BYTES, max(_FREE_BYTES, _MAX_SHRINK * size))
        or archive.getinfo(_DOCUMENT).file_size > MAX_JSON_BYTES
    ):
        raise AgentFileError(
            f"{name} is past the size limits for a saved agent: it claims to unpack to "
            f"{unpacked:,} bytes in {len(members):,} parts. Use the file as save() wrote it."
        )
    compressions = {member.compress_type for member in members}
    if compressions - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
        raise ValueError("it is packed in a way other than stored or deflated")


def _check_header(header: Any, name: str) -> None:
    """Refuse a document of another format, or of a version that this release cannot read."""
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise AgentFileError(f"{name} is not a saved agent; name a file that Agent.save() wrote.")
    version = header["version"]
    if type(version) is not int or version < 1:
        raise ValueError(f"{version!r} is not a format version")
    if version > VERSION:
        raise AgentFileError(
            f"{name} has format version {version}, which is newer than this release reads "
            f"({VERSION}). Upgrade lp-resolve-agent."
        )


def _read_member(archive: zipfile.ZipFile, name: str) -> bytes:
    # Asking for the declared size bounds what is inflated, whatever the stream holds.
    with archive.open(name) as member:
        return member.read(archive.getinfo(name).file_size + 1)


def _attach(value: Any, archive: zipfile.ZipFile, taken: set[str]) -> Any:
    """The value whose JSON form is given. The names of the arrays that it reads join ``taken``."""
    if isinstance(value, list):
        return [_attach(item, archive, taken) for item in value]
    if not isinstance(value, dict):
        return value
    if "$float" in value:
        return float(value["$float"])
    if "$array" not in value:
        return {key: _attach(item, archive, taken) for key, item in value.items()}
    name = value["$array"]
    if name in taken:
        raise ValueError(f"{name} is used twice")
    taken.add(name)
    return _parse_array(_read_member(archive, name))


def _parse_array(data: bytes) -> np.ndarray:
    """The array of numbers in the bytes of an ``.npy`` file."""
    stream = io.BytesIO(data)
    if np.lib.format.read_magic(stream) != _NPY_VERSION:
        raise ValueError("an array has an unknown layout")
    shape, fortran, dtype = np.lib.format.read_array_header_1_0(stream)
    if dtype.kind not in "biuf":
        raise ValueError("an array holds something other than numbers")
    if max(shape, default=0) > MAX_BYTES or min(shape, default=0) < 0:
        raise ValueError("an array has an impossible shape")
    if math.prod(shape) * dtype.itemsize != len(data) - stream.tell():
        raise ValueError("an array's shape does not match its size")
    flat = np.frombuffer(data, dtype, offset=stream.tell())
    return flat.reshape(shape, order="F" if fortran else "C").astype(dtype.newbyteorder("="))
