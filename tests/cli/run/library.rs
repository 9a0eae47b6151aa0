//! Runs jobs through the library, where a test decides exactly when a job stops or crashes.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use acctl_pipeline::{Engine, FinishedCurve, JobSettings, Kernel, LocalJob, Model, default_model};
use rayon::ThreadPoolBuilder;

use crate::curves::{as_text, gaussian_rows, sound_curve};
use crate::support::{Scratch, assert_contains};

fn quick_settings() -> JobSettings {
    let mut settings = JobSettings::default();
    settings.request.samples = 20;
    settings.request.engine = Some(Engine::Network);
    settings
}

fn plan(scratch: &Scratch, files: &[&str]) -> LocalJob {
    let files = files.iter().map(|file| scratch.path(file)).collect();
    LocalJob::plan(files, &scratch.path("out")).unwrap()
}

/// Runs a job with the default model, and returns its curves in the order in which they finished.
fn run(
    job: LocalJob,
    settings: &JobSettings,
    stop: impl Fn() -> bool + Sync,
) -> Vec<FinishedCurve> {
    let model = Model::open(Path::new(default_model(Kernel::Symmetric))).unwrap();
    let mut curves = Vec::new();
    job.run(&model, settings, stop, |curve| curves.push(curve)).unwrap();
    curves
}

#[test]
fn a_stopped_job_lists_no_result_that_is_out_of_date() {
    let scratch = Scratch::new();
    for file in ["a.txt", "b.txt", "other.txt"] {
        scratch.write(file, sound_curve(10.0));
    }
    let mut settings = quick_settings();
    run(plan(&scratch, &["a.txt", "b.txt", "other.txt"]), &settings, || false);
    let listed_after_stop = |settings: &JobSettings| {
        run(plan(&scratch, &["a.txt", "b.txt"]), settings, || true);
        scratch.csv("out/index.csv")["name"].clone()
    };
    assert_eq!(listed_after_stop(&settings), ["a", "b", "other"]);

    scratch.write("b.txt", sound_curve(20.0));
    assert_eq!(listed_after_stop(&settings), ["a", "other"]);

    settings.request.seed += 1;
    assert_eq!(listed_after_stop(&settings), ["other"]);
    // The results themselves stay, so going back to the old settings loses nothing.
    assert_eq!(listed_after_stop(&quick_settings()), ["a", "other"]);
}

#[test]
fn a_panic_fails_only_its_own_curve() {
    let scratch = Scratch::new();
    scratch.write("a.txt", sound_curve(10.0));
    scratch.write("b.txt", sound_curve(20.0));
    let one_thread = Arc::new(ThreadPoolBuilder::new().num_threads(1).build().unwrap());
    let job = plan(&scratch, &["a.txt", "b.txt"]).in_pool(one_thread).stopping_within_curves();

    // Only the calls from within a curve's computation come from one of rayon's threads.
    let has_panicked = AtomicBool::new(false);
    let panic_within_first_curve = || {
        if rayon::current_thread_index().is_some() && !has_panicked.swap(true, Ordering::Relaxed) {
            panic!("this panic is on purpose");
        }
        false
    };
    let curves = run(job, &quick_settings(), panic_within_first_curve);

    assert_contains(curves[0].row.result.as_ref().unwrap_err(), "a.txt: acctl crashed");
    assert!(curves[1].row.result.is_ok());
    assert_eq!(scratch.csv("out/index.csv")["name"], ["a", "b"]);
}

#[test]
fn a_selected_curve_keeps_its_name_and_is_skipped_on_a_rerun() {
    let scratch = Scratch::new();
    let rows = gaussian_rows(10.0, 1e-3).into_iter();
    scratch.write("scan.txt", as_text(rows.map(|[tau, g, error]| [tau, g, error, g, error])));
    let run_curve = |number: &str| {
        let mut settings = quick_settings();
        settings.reading.select = vec![number.into()];
        run(plan(&scratch, &["scan.txt"]), &settings, || false).remove(0)
    };

    let first = run_curve("1");
    let second = run_curve("2");
    assert_ne!(first.row.name, second.row.name);
    for (number, earlier) in [("1", first), ("2", second)] {
        let again = run_curve(number);
        assert_eq!(again.row.name, earlier.row.name);
        assert!(again.skipped);
    }
}
