"""Tests the scripts that check the layout and choose the tests for a change."""

import os
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

REPOSITORY = Path(__file__).resolve().parents[2]
sys.path.insert(0, str(REPOSITORY / "scripts"))

import check_changes  # noqa: E402
import check_layout  # noqa: E402

ROOT = "mod a;\nmod b;\npub use a::{A as Exported};\npub use b::B;\n"


def layout_faults(files):
    with tempfile.TemporaryDirectory() as folder:
        for name, text in files.items():
            path = Path(folder, "crates/x/src", name)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)
        return list(check_layout.faults(Path(folder)))


class Layout(unittest.TestCase):
    def test_a_circle_is_found_however_its_imports_are_written(self):
        for text in ["use crate::a::A;", "use crate::{Exported};", "fn f(_: super::a::A) {}"]:
            faults = layout_faults({"lib.rs": ROOT, "a.rs": "use crate::B;", "b.rs": text})
            self.assertEqual(len(faults), 1, text)
            self.assertRegex(faults[0], "a.rs -> b.rs|b.rs -> a.rs")

    def test_a_module_and_its_child_can_make_a_circle(self):
        parent = "mod a;\nstruct Shared;\nfn f() { a::g() }"
        self.assertEqual(len(layout_faults({"lib.rs": parent, "a.rs": "use super::Shared;"})), 1)

    def test_comments_strings_and_unit_tests_import_nothing(self):
        text = '// crate::a::A\nconst T: &str = "crate::a::A";\n'
        text += "#[cfg(test)]\nmod tests { use crate::a::A; }"
        self.assertEqual(layout_faults({"lib.rs": ROOT, "a.rs": "use crate::B;", "b.rs": text}), [])

    def test_a_folder_may_have_fifteen_files(self):
        self.assertEqual(layout_faults({f"f{n}.rs": "" for n in range(15)}), [])
        self.assertIn("16 files", layout_faults({f"f{n}.rs": "" for n in range(16)})[0])

    def test_the_library_pulls_in_neither_redis_nor_grpc(self):
        command = "cargo tree --locked --package acctl-pipeline --edges normal --prefix none"
        tree = subprocess.check_output(command.split(), cwd=REPOSITORY, text=True, timeout=300)
        names = {line.split()[0] for line in tree.splitlines()}
        self.assertIn("acctl-posterior", names)
        self.assertEqual(names & {"redis", "tonic", "prost"}, set())


class Changes(unittest.TestCase):
    def plan(self, *changed):
        os.chdir(REPOSITORY)
        return check_changes.plan_checks(list(changed), check_changes.workspace_crates())

    def test_a_crate_is_tested_with_its_users_but_not_with_what_it_uses(self):
        plan = self.plan("crates/posterior/src/pca.rs")
        self.assertLessEqual({"acctl-posterior", "acctl-results", "acctl-jobs"}, plan.crates)
        self.assertEqual(plan.crates & {"acctl-model", "acctl-train", "acctl-net"}, set())
        self.assertEqual(plan.commands, ["scripts/test --doc", "scripts/test --test cli"])

    def test_the_manual_needs_tests_only_where_its_code_is_run(self):
        self.assertEqual(self.plan("docs/method.md", "docs/input.md"), check_changes.Plan())
        self.assertIn("scripts/test-python", self.plan("docs/tutorial.md").commands)

    def test_a_new_version_of_a_dependency_needs_all_tests(self):
        self.assertIn("scripts/test", self.plan("Cargo.lock").commands)

    def test_every_prefix_that_chooses_a_suite_exists(self):
        for prefixes in check_changes.SUITES.values():
            for prefix in prefixes:
                self.assertTrue((REPOSITORY / prefix).exists(), prefix)
