//! A part of a file as a curve, with a record of how it was understood.

use std::path::Path;

use acctl_physics::bins::mean_of;
use acctl_physics::{Curve, CurveError, Kernel, Noise, Warning};
use serde::{Deserialize, Serialize};

use crate::curve::noise::Sample;
use crate::curve::times::Evidence;
use crate::{
    ColumnRole, CompanionFiles, RawCurve, ReadError, ReadOptions, choose, curve::mirror,
    curve::points, curve::row_order as order, split,
};

/// Where β or the errors came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum ValueSource {
    Flag,
    Column,
    /// Inferred from the values.
    Data,
    /// Not known: β is the unit of time.
    Unit,
    /// β is stated in the file, or the errors in a second one.
    File,
    Covariance,
    Bins,
}

#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct CurveReading {
    pub curve: Curve,
    pub columns: Vec<ColumnRole>,
    pub beta_source: ValueSource,
    pub noise_source: ValueSource,
    /// Each guess and each point left out.
    pub notes: Vec<String>,
    pub warnings: Vec<Warning>,
}

/// What is said about a curve while it is read.
pub(crate) struct Record {
    pub(crate) notes: Vec<String>,
    pub(crate) warnings: Vec<Warning>,
}

impl Record {
    pub(crate) fn warn(&mut self, code: &str, message: String) {
        self.warnings.push(Warning::new(code, message));
    }
}

/// Reads a file that has one curve, or of which `options` select one. Its format is told by
/// content. `path` only names the file in errors.
pub fn read_curve(
    path: &Path,
    bytes: &[u8],
    options: &ReadOptions,
) -> Result<CurveReading, ReadError> {
    let parts = split(path, bytes, &CompanionFiles::new(), options)?;
    match choose(path, &parts, &options.select)?[..] {
        [only] => parts[only].read(path, options),
        ref all => {
            let cause = format!("it holds {} curves; choose one with --select", all.len());
            Err(ReadError::new(cause).in_file(path))
        }
    }
}

impl RawCurve {
    /// `path` only names the file in errors.
    pub fn read(&self, path: &Path, options: &ReadOptions) -> Result<CurveReading, ReadError> {
        self.interpret(options).map_err(|error| match &*self.name {
            "" => error.in_file(path),
            name => error.about(&format!("curve {name}")).in_file(path),
        })
    }

    /// Refuses the first of these rows whose value is out of range.
    pub(crate) fn check_values(
        &self,
        name: &str,
        values: &[f64],
        mut rows: impl Iterator<Item = usize>,
    ) -> Result<(), ReadError> {
        let Some(row) = rows.find(|&row| !(0.0..=Curve::LARGEST).contains(&values[row].abs()))
        else {
            return Ok(());
        };
        let cause = format!("{name} is {:e}, but must be a finite number below 1e100", values[row]);
        Err(ReadError::at(self.places[row], cause))
    }

    fn interpret(&self, options: &ReadOptions) -> Result<CurveReading, ReadError> {
        self.check()?;
        let mut record = Record { notes: self.notes.to_vec(), warnings: Vec::new() };
        let (mut all, every) = (mean_of(&self.values), 0..self.places.len());
        if options.drop_tau.is_empty() && options.tau_range.is_none() {
            self.check_values("G", &all, every.clone())?;
        }
        let finite = || all.iter().filter(|g| g.is_finite());
        if finite().sum::<f64>() < -0.5 * finite().map(|g| g.abs()).sum::<f64>() {
            all.iter_mut().for_each(|g| *g = -*g);
            record.notes.push("G is negative, so its sign is flipped".into());
        }
        let rows = match &self.tau {
            Some(tau) => {
                self.check_values("τ", tau, every)?;
                order::ascending(tau, &all, &self.places, &mut record.notes)?
            }
            None => every.collect(),
        };
        if rows.len() < Curve::MIN_POINTS {
            return Err(ReadError::new(CurveError::Points(rows.len())));
        }
        let (g, places) = (pick(&all, &rows), pick(&self.places, &rows));
        let evidence = Evidence { g: &g, places: &places, header: self.header, options };
        let tau = self.tau.as_ref().map(|tau| pick(tau, &rows));
        let times = evidence.times(tau.as_deref(), &mut record);
        let times = times.map_err(|error| self.misplaced_errors(&g).unwrap_or(error))?;
        let kept = points::kept(&times, &g, options, &mut record.notes)?;

        let rows = pick(&rows, &kept.points);
        self.check_values("G", &all, rows.iter().copied())?;
        let curve = |noise| {
            let (tau, g) = (pick(&times.tau, &kept.points), pick(&all, &rows));
            Curve::new(times.beta, tau, g, noise).map_err(|cause| match cause {
                CurveError::Tau(i) => ReadError::at(self.places[rows[i]], "τ lies beyond β"),
                cause => ReadError::new(cause),
            })
        };
        let bare = curve(Noise::independent(vec![1.0; rows.len()]))?;
        let sample =
            Sample { part: self, rows: &rows, bare: &bare, are_doubled: kept.are_doubled, options };
        let (noise, noise_source) = sample.noise(&mut record)?;
        let curve = curve(noise)?;
        self.check_kernel(&curve, noise_source, options.kernel(), &mut record);
        let Record { notes, warnings } = record;
        let (columns, beta_source) = (self.columns.to_vec(), times.source);
        Ok(CurveReading { curve, columns, beta_source, noise_source, notes, warnings })
    }

    fn check_kernel(&self, curve: &Curve, noise: ValueSource, kernel: Kernel, record: &mut Record) {
        if let Some(own) = self.header.kernel.filter(|&own| own != kernel) {
            let name = if own == Kernel::Fermionic { "fermionic" } else { "symmetric" };
            record.warn("wrong_kernel", format!("the file's header calls for --kernel {name}"));
        } else if kernel == Kernel::Symmetric
            && mirror::is_lopsided(curve, noise == ValueSource::Data)
        {
            let message = "G(β − τ) is far from G(τ), which the symmetric kernel cannot give; check \
                           β, or whether the curve needs --kernel fermionic";
            record.warn("not_symmetric", message.into());
        }
    }
}

pub(crate) fn pick<T: Copy>(values: &[T], rows: &[usize]) -> Vec<T> {
    rows.iter().map(|&row| values[row]).collect()
}
