"""Writes files whole or not at all, and over no other unless asked to."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click


def check_free(path: Path | None, force: bool, sources: list[Path]) -> None:
    """Refuse, before any work, a file that could not or should not be written."""
    if path is None:
        return
    if path.exists():
        if any(map(path.samefile, sources)):
            raise ValueError(
                f"{path} is being read, so it cannot be written. Choose another --out."
            )
        if not path.is_file():
            raise ValueError(f"{path} is not a plain file. Choose another --out.")
        if not force:
            raise ValueError(f"{path} exists. Replace it with --force, or choose another --out.")
    draft = _draft(path)
    try:
        draft.touch()
    except OSError as error:
        raise ValueError(
            f"{path} cannot be written: {error.strerror}. Choose another --out."
        ) from error
    draft.unlink()


def _draft(path: Path) -> Path:
    return path.resolve().with_name(f"{path.name}.{os.getpid()}.new")


@contextmanager
def writing(path: Path, force: bool) -> Iterator[Path]:
    """Yield a draft to write, which takes the place of ``path`` once it is whole."""
    draft = _draft(path)
    try:
        yield draft
    except BaseException:
        draft.unlink(missing_ok=True)
        raise
    if path.exists() and not force:
        raise ValueError(f"{path} has appeared in the meantime, so the result is in {draft}.")
    draft.replace(path.resolve())


def deliver(text: str, path: Path | None, force: bool) -> None:
    """Write UTF-8 to a file, or else to the standard output."""
    content = text.encode(errors="replace")  # The name of a file need not be valid text.
    if path is None:
        click.echo(content, nl=False)
        return
    with writing(path, force) as draft:
        draft.write_bytes(content)
