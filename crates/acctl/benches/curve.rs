//! Time and memory of one 1000-sample curve, from file to stored result, by stage:
//!
//! ```text
//! cargo bench --bench curve [-- FILE]
//! ```

use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::Instant;

use acctl_jobs::LocalJob;
use acctl_model::Model;
use acctl_physics::numeric::median;
use acctl_store::Settings;
use tracing::span::Id;
use tracing_subscriber::layer::{Context, SubscriberExt};
use tracing_subscriber::registry::LookupSpan;
use tracing_subscriber::util::SubscriberInitExt;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const REPEATS: usize = 9;

/// Each stage that has ended: its name, its seconds, and the peak memory in MB by then.
static STAGES: Mutex<Vec<(&str, f64, f64)>> = Mutex::new(Vec::new());

/// Not a number where there is no `/proc`.
fn peak_megabytes() -> f64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"));
    let kibibytes = line.and_then(|line| line.split_whitespace().next()?.parse::<f64>().ok());
    kibibytes.unwrap_or(f64::NAN) * 1024.0 / 1e6
}

/// Times the spans with which the libraries mark their stages.
struct Stopwatch;

impl<S: tracing::Subscriber + for<'a> LookupSpan<'a>> tracing_subscriber::Layer<S> for Stopwatch {
    fn on_enter(&self, id: &Id, context: Context<S>) {
        context.span(id).expect("an open span").extensions_mut().replace(Instant::now());
    }

    fn on_exit(&self, id: &Id, context: Context<S>) {
        let span = context.span(id).expect("an open span");
        let seconds = span.extensions().get::<Instant>().expect("entered").elapsed().as_secs_f64();
        STAGES.lock().unwrap().push((span.name(), seconds, peak_megabytes()));
    }
}

fn main() -> anyhow::Result<()> {
    tracing_subscriber::registry().with(Stopwatch).init();
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
    let file = std::env::args().skip(1).find(|argument| !argument.starts_with("--"));
    let file: PathBuf = root.join(file.as_deref().unwrap_or("examples/curves/oscillator.txt"));
    for _ in 0..REPEATS {
        let (out, mut outcome) = (tempfile::tempdir()?, Ok(()));
        let _total = tracing::debug_span!("total").entered();
        let model =
            tracing::debug_span!("model").in_scope(|| Model::open("paper-prior".as_ref()))?;
        let job = LocalJob::plan(vec![file.clone()], out.path())?;
        job.run(
            &model,
            &Settings::default(),
            || false,
            |done| outcome = done.row.result.map(drop),
        )?;
        outcome.map_err(anyhow::Error::msg)?;
    }
    let stages = STAGES.lock().unwrap();
    println!("{} threads; median of {REPEATS} runs", rayon::current_num_threads());
    println!("{:<12}{:>8}{:>18}", "stage", "ms", "peak MB so far");
    for &(name, _, megabytes) in &stages[..stages.len() / REPEATS] {
        let seconds = median(stages.iter().filter(|stage| stage.0 == name).map(|stage| stage.1));
        println!("{name:<12}{:>8.1}{megabytes:>18.0}", 1e3 * seconds);
    }
    Ok(())
}
