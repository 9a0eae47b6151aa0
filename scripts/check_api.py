#!/usr/bin/env python3
"""Checks with cargo-semver-checks that every public Rust item of a release is still there.

cargo-semver-checks reads rustdoc's JSON, which holds one crate, so it would call an item missing
that has moved to another crate and is re-exported. This script first copies such items in.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

REPOSITORY = Path(__file__).resolve().parent.parent
CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"))
TARGET = Path(os.environ.get("CARGO_TARGET_DIR", REPOSITORY / "target")).resolve()
SEMVER_CHECKS_VERSION = "0.51.0"

# JSON is an unstable output of rustdoc. Only rustdoc is told to allow it, so that cargo can reuse
# what clippy has compiled.
RUSTDOC_WRAPPER = """#!/bin/sh
RUSTC_BOOTSTRAP=1 exec rustdoc "$@" -Zunstable-options --output-format=json \\
  --document-private-items --document-hidden-items --cap-lints=allow
"""
# In rustdoc's JSON, whole numbers under these keys are the ids of items.
ID_KEYS = ("id", "items", "fields", "impls", "variants", "tuple", "implementations")
# The ids of each crate that is copied in are shifted by another multiple of this.
ID_SHIFT = 1_000_000

Json = dict[str, Any]


def install_semver_checks() -> str:
    if installed := shutil.which("cargo-semver-checks"):
        return installed
    root = CACHE / "acctl-semver-checks"
    package = f"cargo-semver-checks@{SEMVER_CHECKS_VERSION}"
    subprocess.run(
        ["cargo", "install", "--locked", "--debug", "--root", root, package],
        env={**os.environ, "CARGO_PROFILE_DEV_DEBUG": "false"},
        check=True,
    )
    return str(root / "bin/cargo-semver-checks")


def unpack_release(commit: str, folder: Path) -> None:
    """Unpacks a commit to share the checkout's compiled dependencies but not its crates."""
    archive = subprocess.run(["git", "archive", commit], stdout=subprocess.PIPE, check=True)
    subprocess.run(["tar", "-xm", "-C", folder], input=archive.stdout, check=True)

    released, _, _ = (folder / "Cargo.toml").read_text().partition("[profile.")
    _, heading, profiles = (REPOSITORY / "Cargo.toml").read_text().partition("[profile.")
    # Cargo tells the two workspaces' crates apart only by their versions.
    version = released.split('\nversion = "')[1].split('"')[0]
    released = released.replace(f'version = "{version}"', 'version = "0.0.0"')
    (folder / "Cargo.toml").write_text(released + heading + profiles)


def document(workspace: Path, rustdoc: Path) -> dict[str, Json]:
    """Returns rustdoc's JSON for each library of a workspace, by the library's name."""
    for stale in (TARGET / "doc").glob("acctl_*.json"):
        stale.unlink()
    selection = ["--workspace", "--lib", "--no-deps", "--all-features"]
    subprocess.run(
        ["cargo", "doc", "--profile=gpu-test", *selection],
        cwd=workspace,
        env={**os.environ, "RUSTDOC": str(rustdoc), "CARGO_TARGET_DIR": str(TARGET)},
        check=True,
    )
    return {file.stem: json.loads(file.read_text()) for file in TARGET.glob("doc/acctl_*.json")}


def shift_ids(value: Any, shift: int, key: str = "") -> Any:
    """Returns a copy of `value`, which was found under `key`, with `shift` added to each id."""
    if isinstance(value, dict):
        return {name: shift_ids(inner, shift, name) for name, inner in value.items()}
    if isinstance(value, list):
        return [shift_ids(inner, shift, key) for inner in value]
    # The crate with the id 0 is the documented one, which the copied items join.
    if isinstance(value, int) and (key in ID_KEYS or (key == "crate_id" and value != 0)):
        return value + shift
    return value


def with_reexported_items(name: str, libraries: dict[str, Json]) -> Json:
    """Returns a library's JSON, with what it re-exports from the others as if it were its own."""
    library: Json = json.loads(json.dumps(libraries[name]))
    shifts: dict[str, int] = {}
    for item in list(library["index"].values()):
        reexport = item["inner"].get("use")
        summary = reexport and library["paths"].get(str(reexport["id"]))
        if not summary or summary["crate_id"] == 0 or summary["path"][0] not in libraries:
            continue

        home = summary["path"][0]
        if home not in shifts:
            shifts[home] = ID_SHIFT * (len(shifts) + 1)
            for table in ("index", "paths", "external_crates"):
                for number, entry in libraries[home][table].items():
                    library[table][str(int(number) + shifts[home])] = shift_ids(entry, shifts[home])
        for number, candidate in libraries[home]["paths"].items():
            if candidate["path"] == summary["path"] and candidate["kind"] == summary["kind"]:
                reexport["id"] = int(number) + shifts[home]
    return library


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", help="the released commit")
    release = parser.parse_args().release

    os.chdir(REPOSITORY)
    semver_checks = install_semver_checks()
    broken = []
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        rustdoc = scratch / "rustdoc"
        rustdoc.write_text(RUSTDOC_WRAPPER)
        rustdoc.chmod(0o755)
        (scratch / "release").mkdir()
        unpack_release(release, scratch / "release")
        released = document(scratch / "release", rustdoc)
        current = document(REPOSITORY, rustdoc)
        if not released:
            sys.exit(f"{release} has no libraries")

        for name in sorted(released):
            print(f"== {name}", flush=True)
            if name not in current:
                broken.append(name)
                continue
            command = [semver_checks, "semver-checks", "--release-type=minor"]
            for side, libraries in (("baseline", released), ("current", current)):
                file = scratch / f"{side}.json"
                file.write_text(json.dumps(with_reexported_items(name, libraries)))
                command.append(f"--{side}-rustdoc={file}")
            if subprocess.run(command, check=False).returncode != 0:
                broken.append(name)
    if broken:
        sys.exit(f"These libraries break programs written for {release}: {', '.join(broken)}")


if __name__ == "__main__":
    main()
