"""Durable writes to the log, and the lock on it."""

import errno
import os
import shutil
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import filelock

_UNSUPPORTED = errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP


def append(path: Path, content: bytes, keep: int | None = None) -> None:
    """Append durably, after cutting the file to ``keep`` bytes."""
    with path.open("ab") as file:
        if keep is not None and keep < file.tell():
            file.truncate(keep)
        file.write(content)
        file.flush()
        try:
            os.fsync(file.fileno())
        except OSError as error:
            if error.errno not in _UNSUPPORTED:
                raise


def replace(path: Path, content: bytes) -> None:
    """Give a file new content at one stroke, so that a crash leaves either the old or the new."""
    path = path.resolve()
    draft = path.with_name(f"{path.name}.new")
    append(draft, content, keep=0)
    shutil.copymode(path, draft)
    draft.replace(path)
    sync_folder(path.parent)


def sync_folder(folder: Path) -> None:
    """Make a new file's name durable, where the system can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def locked(path: str | os.PathLike) -> Iterator[None]:
    """Keep other loops off a log.

    The system frees the lock of a process that is killed, and filelock keeps forked workers from
    inheriting it. A marker file would outlive a crash, so none stands in where there are no locks.
    """
    path = Path(path).expanduser().resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(f"{path}.lock", timeout=0, fallback_to_soft=False)
    with ExitStack() as stack:
        try:
            stack.enter_context(lock)
        except filelock.Timeout:
            raise RuntimeError(
                f"The log {path} is in use by another design loop, which holds {path.name}.lock. "
                "Wait for that loop or stop it, or pass another path as log."
            ) from None
        except (OSError, NotImplementedError) as error:
            warnings.warn(
                f"The log {path} cannot be locked ({error}). Make sure that no other design loop "
                "uses it.",
                stacklevel=4,
            )
        yield
