//! Makes raw curves on the points that a code's format states.

use std::f64::consts::PI;
use std::sync::Arc;

use acctl_physics::bins::mean_of;
use acctl_physics::numeric::{mean, norm, peak};
use acctl_physics::{Curve, Kernel};

use crate::container::cell_table::FileHeader;
use crate::table::raw_curve::{CodeStatements, CurveForm, ImaginaryParts, PointKind, StatedErrors};
use crate::{FilePosition, Label, Labels, RawCurve, ReadError, TimeScale, ValueSource};

/// A boson's curve in time counts as symmetric if its halves differ by less than this share of its
/// largest value, on average.
const ASYMMETRY_IN_TIME: f64 = 0.02;
/// In frequency, the mean imaginary part must be below this share of the largest real part.
const ASYMMETRY_IN_FREQUENCY: f64 = 0.005;
/// A larger asymmetry must also exceed this many times its noise.
const ASYMMETRY_OVER_NOISE: f64 = 3.0;
/// The imaginary part is judged at this many of the lowest frequencies.
const JUDGED_FREQUENCIES: usize = 20;

/// A reader gives a file's curves, or `None` if its code did not write the file.
pub(crate) type CodeResult = Result<Option<Vec<RawCurve>>, ReadError>;

/// The points that some of a file's curves share, and what its format says about those curves.
#[derive(Clone)]
pub(super) struct CodeGrid {
    point_kind: PointKind,
    positions: Arc<[f64]>,
    pub(super) places: Arc<[FilePosition]>,
    pub(super) header: FileHeader,
    pub(super) statements: CodeStatements,
    notes: Arc<[String]>,
}

impl CodeGrid {
    /// Makes a grid of these `positions`. Errors name a point by its index, unless `places` is then
    /// replaced. `note` tells the user which format this is.
    pub(super) fn new(
        point_kind: PointKind,
        positions: Vec<f64>,
        beta: Option<f64>,
        note: &str,
    ) -> Self {
        let has_exact_times = point_kind == PointKind::Times && beta.is_some();
        Self {
            point_kind,
            places: (0..positions.len()).map(FilePosition::Index).collect(),
            positions: positions.into(),
            header: FileHeader { beta, is_certain: beta.is_some(), kernel: None, bins: None },
            statements: CodeStatements {
                is_axis_stated: true,
                time_scale: has_exact_times.then_some(TimeScale::Values),
                ..CodeStatements::default()
            },
            notes: [note.into()].into(),
        }
    }

    /// Makes a grid of the first `points` times from 0, of which `steps` make a period. Without
    /// `beta`, the times are τ/β, and the user may give β.
    pub(super) fn even_times(points: usize, steps: usize, beta: Option<f64>, note: &str) -> Self {
        let period = beta.unwrap_or(1.0);
        let times = (0..points).map(|point| point as f64 / steps as f64 * period).collect();
        let mut grid = Self::new(PointKind::Times, times, beta, note);
        grid.statements.time_scale.get_or_insert(TimeScale::Fraction);
        grid
    }

    /// Makes a grid of the Matsubara frequencies that have these `indices` n.
    pub(super) fn frequencies(
        indices: impl Iterator<Item = f64>,
        beta: f64,
        is_fermionic: bool,
        note: &str,
    ) -> Self {
        let frequencies = indices.map(|n| (2.0 * n + f64::from(is_fermionic)) * PI / beta);
        Self::new(PointKind::Frequencies, frequencies.collect(), Some(beta), note)
    }

    pub(super) fn with_kernel(mut self, kernel: Option<Kernel>) -> Self {
        self.header.kernel = kernel;
        self
    }

    pub(super) fn with_note(mut self, note: impl Into<String>) -> Self {
        self.notes = self.notes.iter().cloned().chain([note.into()]).collect();
        self
    }

    pub(super) fn len(&self) -> usize {
        self.positions.len()
    }

    pub(super) fn is_in_frequency(&self) -> bool {
        self.point_kind == PointKind::Frequencies
    }

    /// Makes a curve of real values, which come as `bins[bin][point]`.
    pub(super) fn curve(&self, bins: Vec<Vec<f64>>) -> RawCurve {
        RawCurve {
            name: String::new(),
            labels: Labels::new(),
            columns: Arc::default(),
            places: self.places.clone(),
            tau: Some(self.positions.clone()),
            values: bins,
            errors: StatedErrors::Missing,
            header: self.header,
            notes: self.notes.clone(),
            form: CurveForm {
                point_kind: self.point_kind,
                statements: self.statements.clone(),
                ..CurveForm::default()
            },
        }
    }
}

impl RawCurve {
    pub(super) fn with_bars(mut self, values: Vec<f64>) -> Self {
        self.errors = StatedErrors::Bars { values, source: ValueSource::Column, is_guess: false };
        self
    }

    /// Adds imaginary parts, and their error `bars` if those differ from the real parts'.
    pub(super) fn with_imaginary(mut self, values: Vec<f64>, bars: Option<Vec<f64>>) -> Self {
        self.form.imaginary = Some(ImaginaryParts { values: vec![values], bars });
        self
    }

    /// Adds a label, and a `word` to the name.
    pub(super) fn with_label(mut self, name: &str, value: Label, word: &str) -> Self {
        self.labels.insert(name.into(), value);
        self.extend_name(word);
        self
    }

    /// Adds a label that is a number, which the name then spells as in `flvr2`.
    pub(super) fn with_number(self, name: &str, number: f64) -> Self {
        let label = Label::from_text(&number.to_string());
        let word = format!("{name}{label}");
        self.with_label(name, label, &word)
    }
}

/// Refuses a number of points that no curve may have, before any room is taken for them.
pub(super) fn check_point_count(points: usize) -> Result<(), ReadError> {
    if !(Curve::MIN_POINTS..=Curve::MAX_POINTS).contains(&points) {
        return Err(ReadError::new(acctl_physics::CurveError::Points(points)));
    }
    Ok(())
}

/// Returns a value as a count, if it is a whole number from 0 to a million.
pub(super) fn as_count(value: f64) -> Option<usize> {
    (value.fract() == 0.0 && (0.0..=1e6).contains(&value)).then_some(value as usize)
}

/// Refuses a β that a file states, unless it is positive and finite.
pub(super) fn check_beta(beta: f64) -> Result<f64, ReadError> {
    if !(1e-100..=1e100).contains(&beta) {
        return Err(ReadError::new(format!("its β is {beta}, but must be a positive number")));
    }
    Ok(beta)
}

/// Gives the curves of one bosonic function the symmetric kernel, or the Bose kernel if one of the
/// curves that `is_diagonal` picks by its index is clearly not symmetric.
pub(super) fn settle_boson_kernel(curves: &mut [RawCurve], is_diagonal: impl Fn(usize) -> bool) {
    let needs_bose =
        (0..curves.len()).any(|index| is_diagonal(index) && is_asymmetric(&curves[index]));
    for curve in curves {
        curve.header.kernel = Some(if needs_bose { Kernel::Bose } else { Kernel::Symmetric });
    }
}

/// Returns whether G(β − τ) clearly differs from G(τ), in time or in frequency.
fn is_asymmetric(curve: &RawCurve) -> bool {
    let (Some(positions), Some(beta)) = (&curve.tau, curve.header.beta) else { return false };
    let g = mean_of(&curve.values);
    let mut odd_part = Vec::new();
    let mut least_share = ASYMMETRY_IN_TIME;
    match (curve.form.point_kind, &curve.form.imaginary) {
        (PointKind::Frequencies, Some(imaginary)) => {
            let parts = imaginary.values[0].iter().zip(positions.iter());
            let at_positive = parts.filter(|(_, frequency)| **frequency > 0.0);
            odd_part.extend(at_positive.map(|(part, _)| *part).take(JUDGED_FREQUENCIES));
            least_share = ASYMMETRY_IN_FREQUENCY;
        }
        (PointKind::Times, _) => {
            // The last point is the mirror image of the first, or else of the second.
            let skipped = usize::from(positions[0] + positions[g.len() - 1] < beta * (1.0 - 1e-9));
            let pairs = g[skipped..].iter().zip(g.iter().rev());
            odd_part.extend(pairs.map(|(early, late)| early - late).take(g.len() / 2));
        }
        _ => return false,
    }
    // The steps between neighbours bound the noise of the mean.
    let steps: Vec<f64> = odd_part.array_windows().map(|[a, b]| b - a).collect();
    let noise = norm(&steps) / odd_part.len() as f64;
    mean(&odd_part).abs() > (least_share * peak(&g)).max(ASYMMETRY_OVER_NOISE * noise)
}
