//! `acctl export` writes a few samples of a complex Σ(ω) or G(ω) as text, for a lattice code.

use std::path::PathBuf;
use std::process::ExitCode;

use acctl_objects::write_atomically;
use acctl_results::{ComplexSamples, ResultFiles, is_free_or_own};
use anyhow::{anyhow, bail};
use serde_json::json;

use crate::flags::parse;
use crate::output::{print_result, text};

/// Write samples of a result's complex Σ(ω) or G(ω), on an even grid
#[derive(clap::Args)]
pub(crate) struct ExportCommand {
    /// The directory of one curve's result
    #[arg(value_name = "RESULT")]
    result: PathBuf,
    /// Where the files sample_1.dat and so on go
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// How many samples to write; more than five need a result made with --keep-samples
    #[arg(long, value_name = "N", default_value_t = 5, value_parser = parse::count::<1, 1000>)]
    samples: usize,
    /// The first and the last frequency [default: where the spectrum has weight, with 0 on the
    /// grid]
    #[arg(long, value_name = "FROM:TO", value_parser = parse::range, allow_hyphen_values = true)]
    omega_range: Option<[f64; 2]>,
    /// The number of frequencies [default: 1001, or enough for four steps in k_B·T]
    #[arg(long, value_name = "N", value_parser = parse::count::<2, 1_000_000>)]
    points: Option<usize>,
}

impl ExportCommand {
    pub(crate) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        let place = self.result.display();
        let result =
            ResultFiles::read(&self.result).map_err(|cause| anyhow!("{place}: {cause}"))?;
        let samples = ComplexSamples::of(&result, Some(self.samples))
            .map_err(|cause| anyhow!("{place}: {cause}"))?;

        std::fs::create_dir_all(&self.out)
            .map_err(|cause| anyhow!("{}: {cause}", self.out.display()))?;
        let path_of = |sample: usize| self.out.join(format!("sample_{}.dat", sample + 1));
        for path in (0..self.samples).map(path_of) {
            let may_write =
                is_free_or_own(&path, |start| start.starts_with(ComplexSamples::HEADING));
            if !may_write.map_err(|cause| anyhow!("{}: {cause}", path.display()))? {
                bail!("acctl did not write {}; move it, or give another --out", path.display());
            }
        }

        let grid = samples.even_grid(self.omega_range, self.points);
        let mut files = Vec::new();
        for sample in 0..self.samples {
            let path = path_of(sample);
            let table = samples.table(grid, sample);
            write_atomically(&path, table.as_bytes())
                .map_err(|cause| anyhow!("{}: {cause}", path.display()))?;
            files.push(path.to_string_lossy().into_owned());
        }
        let next = path_of(self.samples);
        if next.exists() {
            tracing::warn!("{} and any after it are left from an earlier export", next.display());
        }
        print_result(json, &json!({ "files": files }), || {
            format!("{}; see {}", text::counted(files.len() as u64, "sample"), self.out.display())
        })?;
        Ok(ExitCode::SUCCESS)
    }
}
