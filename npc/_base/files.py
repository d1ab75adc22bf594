"""Files. Results are written whole or not at all, and owned by the user even under sudo."""

import contextlib
import os
import secrets
import stat
from collections.abc import Iterable
from pathlib import Path

from npc._base.errors import InputError


def make_directory(path: Path | str) -> None:
    """Create a directory and its parents. Those that exist keep their owner."""
    path = Path(path)
    try:
        for directory in (*reversed(path.parents), path):
            if not directory.is_dir():
                directory.mkdir(exist_ok=True)
                _give_to_user(directory)
    except FileExistsError as error:
        raise InputError(f"cannot create the directory {path}: {error.filename} is a file") from None
    except OSError as error:
        raise InputError(f"cannot create the directory {path}: {error.strerror}") from None


def write_atomically(path: Path | str, data: bytes | str | Iterable[bytes]) -> None:
    """Replace a file's content, creating its directory if need be. Text is written as UTF-8."""
    path = Path(path)
    data = data.encode(errors="backslashreplace") if isinstance(data, str) else data
    content = [data] if isinstance(data, bytes) else data
    make_directory(path.parent)
    try:
        if path.exists() and not path.is_file():
            path.write_bytes(b"".join(content))  # a pipe or a device, such as /dev/stdout, must stay one
        else:
            _replace(Path(os.path.realpath(path)), content)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def create_secret(path: Path, text: str) -> None:
    """A new file that only its owner can read, from its first moment."""
    try:
        with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    _give_to_user(path)


def require_secret(path: Path) -> None:
    """Raises InputError if anyone but its owner may use the file."""
    mode = stat.S_IMODE(path.stat().st_mode)
    if mode & 0o077:
        what = "read" if mode & 0o044 else "change"
        raise InputError(f"others can {what} {path} (mode {mode:04o}), which holds keys: `chmod 600` it")


def last_line(log: Path) -> str:
    """What a program that has failed said last."""
    return log.read_text(errors="replace").strip().rpartition("\n")[2]


def _replace(path: Path, content: Iterable[bytes]) -> None:
    draft = path.with_name(f".npc-{secrets.token_hex(8)}")
    try:
        with draft.open("xb") as file:
            with contextlib.suppress(FileNotFoundError, PermissionError):
                draft.chmod(stat.S_IMODE(path.stat().st_mode) & 0o777)
            file.writelines(content)
        _give_to_user(draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _give_to_user(path: Path) -> None:
    uid, gid = os.environ.get("SUDO_UID", ""), os.environ.get("SUDO_GID", "")
    if os.geteuid() == 0 and uid.isdecimal() and gid.isdecimal():
        with contextlib.suppress(OSError):  # a VM's shared folder may have no owners
            os.chown(path, int(uid), int(gid), follow_symlinks=False)
