#!/usr/bin/env python3
"""Lints the tree, and runs only the tests of what has changed since a commit.

It runs the unit tests of each changed crate and of the crates that use it, and those suites in
tests/ that exercise the changed files. The acceptance tests run only if they themselves changed.
"""

import argparse
import json
import os
import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path

REPOSITORY = Path(__file__).resolve().parent.parent

# A change to one of these can affect every crate.
WORKSPACE_FILES = ("Cargo.toml", "Cargo.lock")
# The Python tests also run the code in these pages.
PYTHON_PATHS = (
    *("crates/python/", "python/", "pyproject.toml", "tests/python/"),
    *("README.md", "docs/tutorial.md"),
)
# Each command runs if a changed path starts with one of its prefixes.
SUITES = {
    "scripts/test --test cli": (
        *("crates/", "proto/", "configs/", "examples/"),
        *("tests/cli/", "tests/fixtures/", "tests/support.rs"),
    ),
    "scripts/test --test cluster": (
        *("crates/acctl/", "crates/jobs/", "crates/net/", "crates/objects/", "crates/pipeline/"),
        *("crates/results/", "crates/train/", "proto/", "deploy/slurm/"),
        *("tests/cluster/", "tests/fixtures/", "tests/support.rs"),
    ),
    "scripts/test --test acceptance": ("tests/acceptance/",),
    # The checks of deploy/ and of the Python package run the binary, so it is built first.
    "scripts/test --no-run --test cli": ("deploy/", "tests/deploy/", *PYTHON_PATHS),
    "scripts/test-python": ("crates/acctl/", "crates/pipeline/", "crates/results/", *PYTHON_PATHS),
    "scripts/test-deploy": ("crates/acctl/", "deploy/", "tests/deploy/"),
    "scripts/test-gpu --if-changed": ("crates/model/src/", "crates/train/", "tests/wgpu.rs"),
    "python3 -B -m unittest discover tests/scripts": ("scripts/", "tests/scripts/"),
}
# These files lie outside the crates that compile them in.
INCLUDED_BY = {"configs/": ("acctl-train",)}


@dataclass(frozen=True)
class Crate:
    """A member of the workspace. Its folder is relative to the repository, and ends in a slash."""

    name: str
    folder: str
    dependencies: frozenset[str]


@dataclass
class Plan:
    """The crates whose own tests must run, and the commands to run after them."""

    crates: set[str] = field(default_factory=set)
    commands: list[str] = field(default_factory=list)


def output_of(*command: str) -> str:
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def changed_files(base: str) -> list[str]:
    """Lists what differs from the commit `base`, with uncommitted and untracked files."""
    tracked = output_of("git", "diff", "--name-only", "--no-renames", "-z", base, "--")
    untracked = output_of("git", "ls-files", "--others", "--exclude-standard", "-z")
    return [path for path in (tracked + untracked).split("\0") if path]


def workspace_crates() -> list[Crate]:
    metadata = json.loads(output_of("cargo", "metadata", "--no-deps", "--format-version=1"))
    crates = []
    for package in metadata["packages"]:
        folder = Path(package["manifest_path"]).parent.relative_to(metadata["workspace_root"])
        dependencies = frozenset(dependency["name"] for dependency in package["dependencies"])
        crates.append(Crate(package["name"], f"{folder}/", dependencies))
    return crates


def plan_checks(changed: list[str], crates: list[Crate]) -> Plan:
    if any(path in WORKSPACE_FILES for path in changed):
        return Plan(commands=["scripts/test", "scripts/test-gpu --if-changed"])

    plan = Plan()
    for path in changed:
        plan.crates.update(crate.name for crate in crates if path.startswith(crate.folder))
        for prefix, names in INCLUDED_BY.items():
            if path.startswith(prefix):
                plan.crates.update(names)
    # This adds the crates that depend on those, directly or through others.
    while (
        users := {crate.name for crate in crates if crate.dependencies & plan.crates} - plan.crates
    ):
        plan.crates |= users

    if "acctl-pipeline" in plan.crates:
        plan.commands.append("scripts/test --doc")
    for command, prefixes in SUITES.items():
        if any(path.startswith(prefixes) for path in changed):
            plan.commands.append(command)
    return plan


def run_crate_tests(crates: list[Crate]) -> None:
    """Runs the tests whose sources lie in these crates' own folders.

    It builds the whole workspace and picks out their programs. Naming the crates to cargo would
    change the features of their dependencies, which would then be compiled again.
    """
    manifests = {REPOSITORY / crate.folder / "Cargo.toml" for crate in crates}
    build = output_of("scripts/test", "--no-run", "--message-format=json-render-diagnostics")
    messages = [json.loads(line) for line in build.splitlines() if line.startswith("{")]
    for message in messages:
        if not message.get("executable") or not message["profile"]["test"]:
            continue
        manifest = Path(message["manifest_path"])
        source = Path(message["target"]["src_path"]).resolve()
        if manifest in manifests and source.is_relative_to(manifest.parent):
            subprocess.run([message["executable"]], check=True, cwd=manifest.parent)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("base", nargs="?", default="HEAD", help="the commit [default: HEAD]")
    parser.add_argument("--dry-run", action="store_true", help="only print what would run")
    arguments = parser.parse_args()

    if target := os.environ.get("CARGO_TARGET_DIR"):
        os.environ["CARGO_TARGET_DIR"] = os.path.abspath(target)
    os.chdir(REPOSITORY)
    crates = workspace_crates()
    plan = plan_checks(changed_files(arguments.base), crates)
    print("Unit tests of:", ", ".join(sorted(plan.crates)) or "no single crate")
    print("Commands:", "; ".join(["scripts/lint", *plan.commands]), flush=True)
    if arguments.dry_run:
        return

    subprocess.run(["scripts/lint"], check=True)
    if plan.crates:
        run_crate_tests([crate for crate in crates if crate.name in plan.crates])
    for command in plan.commands:
        subprocess.run(command.split(), check=True)


if __name__ == "__main__":
    try:
        main()
    except subprocess.CalledProcessError as error:
        sys.exit(f"failed: {' '.join(error.cmd)}")
