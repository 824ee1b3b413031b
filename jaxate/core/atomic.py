"""Writing a file so that a crash or a full disk leaves the old one whole."""

import contextlib
import os
import secrets
import shutil
import sys
from pathlib import Path

PathLike = str | os.PathLike[str]


def write(path: PathLike, content: bytes) -> None:
    """Replace the file in one step, keeping its permissions and making its folder if need be.

    With several processes, only one writes.
    """
    if not is_writer():
        return
    target = Path(path).expanduser().resolve()
    draft = target.with_name(f".{secrets.token_hex(6)}.partial")
    try:
        if target.exists() and not target.is_file():
            raise FileExistsError(0, "it is not an ordinary file")
        target.parent.mkdir(parents=True, exist_ok=True)
        replacing = target.exists()
        draft.touch(0o600 if replacing else 0o666, exist_ok=False)  # Never more open than the old.
        with draft.open("wb") as file:
            if replacing:
                _copy_permissions(target, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise type(error)(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def _copy_permissions(old: Path, new: Path) -> None:
    """As far as the user and the disk allow: only root gives files away, and FAT has no modes."""
    if hasattr(os, "chown"):
        status = old.stat()
        for owner, group in (-1, status.st_gid), (status.st_uid, -1):
            with contextlib.suppress(OSError):
                os.chown(new, owner, group)
    with contextlib.suppress(OSError):
        shutil.copystat(old, new)  # With access control lists. Writing then renews the time.


def check_writable(path: PathLike) -> None:
    """Fail now, not after the work whose result is to go there."""
    target = Path(path).expanduser().resolve()
    folder = next(parent for parent in target.parents if parent.exists())
    if target.is_dir():
        raise IsADirectoryError(f"cannot write {path}: it is a folder")
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise PermissionError(
            f"cannot write {path}: {folder} is not a folder that you can write in"
        )


def is_writer() -> bool:
    """Whether this is the one process that writes files and shows progress."""
    jax = sys.modules.get("jax")
    return jax is None or not jax.distributed.is_initialized() or jax.process_index() == 0
