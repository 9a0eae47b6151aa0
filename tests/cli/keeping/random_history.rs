//! Takes one directory of results through seeded random histories, and checks after each step that
//! no result is lost or mixed, and that no other file has changed.

use std::collections::BTreeMap;

use acctl_objects::sha256;
use acctl_physics::random::{Purpose, Stream, stream};
use rand::RngExt;
use rand::seq::IndexedRandom;

use super::workbench::{
    QUICK, kill_at, on_a_full_disk, shared_file_system, whole_results, with_faults, workbench,
};
use crate::curves::sound_curve;
use crate::support::{NO_WRAPPER, RunningProcess, Scratch};

const OUT: &str = "disk/out";
/// With so few stems, names collide all the time.
const STEMS: [&str; 3] = ["g", "h", "spectrum"];
const STEPS: usize = 40;

/// One simulation's curve, through all its moves and all that it has been written with.
struct Curve {
    /// This is `None` once the file has been purged.
    path: Option<String>,
    /// These are the hashes of all the contents that its file has had.
    contents: Vec<String>,
    has_had_result: bool,
}

struct History {
    scratch: Scratch,
    rng: Stream,
    curves: Vec<Curve>,
    /// The user's own files among the results have these bytes.
    other_files: BTreeMap<String, String>,
    /// Each content's hash and seed have the hash of the spectrum that an undisturbed run gives.
    spectra: BTreeMap<(String, u64), String>,
    /// This makes each new content and each new directory differ from all earlier ones.
    serial: u32,
}

impl History {
    fn new_path(&mut self, stem: &str) -> String {
        self.serial += 1;
        format!("in{}/{stem}.txt", self.serial)
    }

    /// Gives a curve's file a new content, and notes what undisturbed runs make of it.
    fn write_content(&mut self, curve: usize) {
        self.serial += 1;
        let text = sound_curve(5.0 + f64::from(self.serial) / 10.0);
        let path = self.curves[curve].path.clone().unwrap();
        self.scratch.write(&path, &text);
        let content = sha256(text.as_bytes());
        for seed in 0..2 {
            let out = format!("undisturbed/{}-{seed}", self.serial);
            self.scratch.expect_exit(0, &format!("run {path} {QUICK} --seed {seed} --out {out}"));
            let (_, summary) = whole_results(&self.scratch.path(&out)).pop_first().unwrap();
            self.spectra.insert((content.clone(), seed), summary["files"].to_string());
        }
        self.curves[curve].contents.push(content);
    }

    fn add_curve(&mut self) {
        let stem = STEMS.choose(&mut self.rng).unwrap();
        let path = Some(self.new_path(stem));
        self.curves.push(Curve { path, contents: Vec::new(), has_had_result: false });
        self.write_content(self.curves.len() - 1);
    }

    /// Returns up to `count` curves that still have a file, and at least one.
    fn some_curves(&mut self, count: usize) -> Vec<usize> {
        if self.curves.iter().all(|curve| curve.path.is_none()) {
            self.add_curve();
        }
        let present: Vec<usize> =
            (0..self.curves.len()).filter(|&i| self.curves[i].path.is_some()).collect();
        present.sample(&mut self.rng, count).copied().collect()
    }

    fn move_or_purge(&mut self, is_purged: bool) {
        let curve = self.some_curves(1)[0];
        let old = self.scratch.path(&self.curves[curve].path.take().unwrap());
        if !is_purged {
            let new = self.new_path(old.file_stem().unwrap().to_str().unwrap());
            self.scratch.copy(&old, &new);
            self.curves[curve].path = Some(new);
        }
        std::fs::remove_file(old).unwrap();
    }

    /// Puts a file of the user's beside a result, or where one might go.
    fn add_other_file(&mut self) {
        let stem = STEMS.choose(&mut self.rng).unwrap();
        let has_directory = self.scratch.path(&format!("{OUT}/{stem}")).exists();
        let path = format!("{OUT}/{stem}/{}", if has_directory { "notes" } else { "spectrum.csv" });
        self.serial += 1;
        self.scratch.write(&path, self.serial.to_string());
        self.other_files.insert(path, self.serial.to_string());
    }

    fn start_run(&mut self, wrapper: &str) -> (Vec<usize>, u64, RunningProcess) {
        let curves = self.some_curves(3);
        let paths: Vec<_> = curves.iter().map(|&i| self.curves[i].path.clone().unwrap()).collect();
        let seed = self.rng.random_range(0..2);
        let run = format!("run {} {QUICK} --seed {seed} --out {OUT}", paths.join(" "));
        (curves, seed, self.scratch.start_under(wrapper, &run))
    }

    fn file_system(&mut self) -> Vec<String> {
        if self.rng.random() { shared_file_system() } else { Vec::new() }
    }

    /// Runs this many calls at once, which must all succeed and leave an index of every result.
    fn run_together(&mut self, count: usize) {
        let faults = self.file_system();
        let wrapper = if faults.is_empty() { NO_WRAPPER.into() } else { with_faults(&faults) };
        let runs: Vec<_> = (0..count).map(|_| self.start_run(&wrapper)).collect();
        for (curves, seed, run) in runs {
            let ended = run.wait();
            assert_eq!(ended.code, Some(0), "{ended:?}");
            for &i in &curves {
                self.curves[i].has_had_result = true;
            }
            if count == 1 {
                self.assert_up_to_date(&curves, seed);
            }
        }

        let mut results: Vec<String> = whole_results(&self.scratch.path(OUT)).into_keys().collect();
        results.retain(|name| !self.scratch.path(&format!("{OUT}/{name}/outdated.txt")).exists());
        assert_eq!(self.scratch.csv(&format!("{OUT}/index.csv"))["name"], results);
    }

    fn assert_up_to_date(&self, curves: &[usize], seed: u64) {
        let results = whole_results(&self.scratch.path(OUT));
        let listed = &self.scratch.csv(&format!("{OUT}/index.csv"))["name"];
        for &i in curves {
            let wanted = &self.spectra[&(self.curves[i].contents.last().unwrap().clone(), seed)];
            let is_wanted = |name: &String| results[name]["files"].to_string().eq(wanted);
            assert!(listed.iter().any(is_wanted), "curve {i} is not up to date");
        }
    }

    fn run_and_kill(&mut self) {
        let mut faults = self.file_system();
        let call = ["fsync", "rename,?renameat", "unlink,?unlinkat"].choose(&mut self.rng).unwrap();
        faults.push(kill_at(call, self.rng.random_range(1..7)));
        self.start_run(&with_faults(&faults)).2.wait();
        // Nothing is mixed even now. A replacement that was cut short is finished by any command.
        whole_results(&self.scratch.path(OUT));
        self.scratch.start(&format!("report {OUT}")).wait();
    }

    fn step(&mut self) {
        match self.rng.random_range(0..14) {
            0 | 1 => self.add_curve(),
            2 => {
                let curve = self.some_curves(1)[0];
                self.write_content(curve);
            }
            3 => self.move_or_purge(false),
            4 => self.move_or_purge(true),
            5 => self.add_other_file(),
            6 | 7 => self.run_together(1),
            8 | 9 => self.run_together(3),
            10..=12 => self.run_and_kill(),
            _ => {
                let wrapper = on_a_full_disk(self.rng.random_range(0..100_000));
                let ended = self.start_run(&wrapper).2.wait();
                assert!(matches!(ended.code, Some(0 | 1)), "{ended:?}");
            }
        }
    }

    fn check(&mut self) {
        let results = whole_results(&self.scratch.path(OUT));
        let mut contents = Vec::new();
        for (name, summary) in &results {
            let content = summary["input"]["sha256"].as_str().unwrap().to_owned();
            let undisturbed = &self.spectra[&(content.clone(), summary["seed"].as_u64().unwrap())];
            assert_eq!(summary["files"].to_string(), *undisturbed, "{name} is mixed");
            contents.push(content);
        }
        for (i, curve) in self.curves.iter_mut().enumerate() {
            let has_result = curve.contents.iter().any(|content| contents.contains(content));
            assert!(has_result || !curve.has_had_result, "curve {i} has lost its result");
            curve.has_had_result = has_result;
        }
        for (path, text) in &self.other_files {
            assert!(self.scratch.read(path) == text.as_bytes(), "{path} has changed");
        }
    }
}

/// `HISTORIES=200` runs more of them.
#[test]
fn no_history_of_runs_kills_moves_and_full_disks_loses_or_mixes_anything() {
    let count = std::env::var("HISTORIES").map_or(5, |count| count.parse().unwrap());
    for seed in 0..count {
        println!("the history with the seed {seed}");
        let mut history = History {
            scratch: workbench(),
            rng: stream(Purpose::Evaluation, seed, 0, 0),
            curves: Vec::new(),
            other_files: BTreeMap::new(),
            spectra: BTreeMap::new(),
            serial: 0,
        };
        history.scratch.write("disk/notes", "");
        history.add_curve();
        history.add_curve();
        for _ in 0..STEPS {
            history.step();
            history.check();
        }
    }
}
