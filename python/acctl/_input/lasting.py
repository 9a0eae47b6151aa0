"""Gives a directory of arrays a name that depends on its content alone.

A job's key finds the job again only if the curves have the same paths as before.
"""

from __future__ import annotations

import contextlib
import fcntl
import hashlib
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from .._errors import AcctlError


@contextlib.contextmanager
def named_by_content(directory: Path) -> Iterator[Path]:
    """Renames `directory` until the exit, and yields its new path.

    It is locked meanwhile. So a later call can tell it from one that a killed process left.
    """
    digest = hashlib.sha256()
    for file in sorted(directory.iterdir()):
        digest.update(os.fsencode(file.name) + file.read_bytes())
    named = directory.with_name(f"acctl-inputs-{os.getuid()}-{digest.hexdigest()[:32]}")

    with locked(directory):
        remove_if_abandoned(named)
        try:
            directory.rename(named)
        except OSError:
            message = f"these arrays are being submitted already; if they are not, remove {named}"
            raise AcctlError(message) from None
        try:
            yield named
        finally:
            named.rename(directory)


@contextlib.contextmanager
def locked(directory: Path) -> Iterator[bool]:
    """Yields whether this process now holds the lock of the directory at that path.

    It does not if another one does, or if the file system has no such locks.
    """
    descriptor = os.open(directory, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            # Another directory may have taken the name since this one was opened.
            is_held = os.path.samestat(os.fstat(descriptor), directory.lstat())
        except OSError:
            is_held = False
        yield is_held
    finally:
        os.close(descriptor)


def remove_if_abandoned(directory: Path) -> None:
    """Removes a directory of this user's that no process has locked, if there is one."""
    with contextlib.suppress(OSError), locked(directory) as is_held:
        if is_held and directory.lstat().st_uid == os.getuid():
            shutil.rmtree(directory)
