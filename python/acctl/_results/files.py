"""Reads the files of one stored result, and checks that they belong together."""

from __future__ import annotations

import hashlib
import io
import json
from pathlib import Path
from typing import Any, Literal, cast

import numpy as np

from .. import _native
from .._errors import AcctlError
from .._types import Array

FORMAT_VERSION = 1
SUMMARY = "summary.json"
SPECTRUM = "spectrum.csv"
POSTERIOR = "posterior.npz"
CORRELATION = "correlation.csv"


def read_bytes(file: Path) -> bytes:
    try:
        return file.read_bytes()
    except OSError as error:
        raise AcctlError(f"{file} cannot be read: {error.strerror}") from None


def parse_summary(directory: Path, content: bytes) -> dict[str, Any]:
    try:
        summary: dict[str, Any] = json.loads(content)
        is_newer = summary["format_version"] > FORMAT_VERSION
        is_whole = is_newer or {"files", "observables", "warnings", "settings"} <= summary.keys()
    except (ValueError, KeyError, TypeError, RecursionError):
        is_whole = False
    if not is_whole:
        raise AcctlError(f"{directory / SUMMARY} is damaged; run the curve again")
    if is_newer:
        version = summary["format_version"]
        raise AcctlError(f"{directory} has format version {version}; upgrade acctl")
    return summary


def read_summary(directory: Path) -> dict[str, Any]:
    return parse_summary(directory, read_bytes(directory / SUMMARY))


def verdict_of(summary: dict[str, Any]) -> Literal["good", "caution", "unreliable"]:
    """Returns a result's verdict. The earliest results store only their warnings."""
    codes = [warning["code"] for warning in summary["warnings"]]
    verdict = summary.get("verdict") or _native.verdict_of(codes)
    return cast(Literal["good", "caution", "unreliable"], verdict)


class ResultFiles:
    """Holds the bytes of a whole result, so that it outlasts its directory."""

    def __init__(self, directory: Path) -> None:
        summary = read_bytes(directory / SUMMARY)
        self.summary = parse_summary(directory, summary)
        hashes = self.summary["files"]
        names = [SPECTRUM, POSTERIOR, *({CORRELATION} & set(hashes))]
        self.contents = {name: read_bytes(directory / name) for name in names}
        for name, content in self.contents.items():
            if hashlib.sha256(content).hexdigest() != hashes.get(name):
                raise AcctlError(f"{directory / name} is damaged or changed; run the curve again")
        # The summary comes last, as it must when the files are written.
        self.contents[SUMMARY] = summary

    def in_order(self) -> list[bytes]:
        """Returns the files as the library takes them."""
        return [
            self.contents.get(name, b"") for name in (SPECTRUM, POSTERIOR, CORRELATION, SUMMARY)
        ]

    def columns(self, name: str) -> dict[str, Array]:
        """Returns the columns of the table with this name."""
        heading, *rows = self.contents[name].decode().splitlines()
        return dict(zip(heading.split(","), np.loadtxt(rows, delimiter=",").T, strict=True))

    def arrays(self) -> dict[str, Array]:
        """Returns the arrays of `posterior.npz`."""
        with np.load(io.BytesIO(self.contents[POSTERIOR])) as archive:
            return dict(archive)
