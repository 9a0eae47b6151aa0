//! Turns a raw curve into a valid one, with a record of how it was understood.

use std::path::Path;

use acctl_physics::{Axis, Curve, Kernel, Warning};

use super::convention::remark_on_kernel;
use super::remarks::{ReadCurve, ReadingRemarks};
use super::{legendre, matsubara, time};
use crate::table::raw_curve::{MatrixPlace, PointKind};
use crate::{ColumnRole, RawCurve, ReadError, ReadOptions, TimeScale, ValueSource};

/// A valid curve, with a record of how its file was understood.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct CurveReading {
    /// The points that are used, with β and their noise.
    pub curve: Curve,
    /// The roles of the file's columns, as `--columns` would give them.
    pub columns: Vec<ColumnRole>,
    /// Where β came from.
    pub beta_source: ValueSource,
    /// Where the errors came from.
    pub noise_source: ValueSource,
    /// A sentence for each guess that was made, and for the points that were left out.
    pub notes: Vec<String>,
    /// Whatever was noticed that may make a result wrong.
    pub warnings: Vec<Warning>,
}

impl RawCurve {
    /// Makes a valid curve, by settling β, the points to use and their noise.
    ///
    /// `path` only names the file in errors.
    pub fn read(&self, path: &Path, options: &ReadOptions) -> Result<CurveReading, ReadError> {
        interpret(self, options).map_err(|mut error| {
            if !self.name.is_empty() {
                error = error.about(&format!("curve {}", self.name));
            }
            error.in_file(path)
        })
    }
}

fn interpret(raw: &RawCurve, given: &ReadOptions) -> Result<CurveReading, ReadError> {
    raw.check_sizes()?;
    let mut remarks = ReadingRemarks {
        notes: raw.notes.to_vec(),
        warnings: raw.form.statements.warnings.clone(),
    };
    let kernel = raw.kernel(given);
    let options = &with_statements(raw, ReadOptions { kernel, ..given.clone() })?;
    if options.self_energy && !given.self_energy {
        remarks.note("the file marks this curve as a self-energy");
    }
    let ReadCurve { mut curve, beta_source, noise_source } = match raw.form.point_kind {
        PointKind::Times => time::read(raw, options, &mut remarks)?,
        PointKind::Orders => legendre::read(raw, options, &mut remarks)?,
        PointKind::Frequencies | PointKind::Indices => matsubara::read(raw, options, &mut remarks)?,
    };
    if given.stated_kernel().is_none() {
        remark_on_kernel(raw, kernel, &curve, &mut remarks);
    }

    if let Some(kernel) = kernel {
        curve = curve.with_kernel(kernel).map_err(ReadError::new)?;
    }
    if options.self_energy {
        let is_off_diagonal = matches!(raw.form.matrix_place, Some(MatrixPlace::OffDiagonal(_)));
        curve = curve.of_self_energy(options.sigma_infinity.filter(|_| !is_off_diagonal));
    }
    if let Some(MatrixPlace::OffDiagonal(diagonals)) = &raw.form.matrix_place {
        let [first, second] = diagonals.each_ref().map(|diagonal| {
            interpret(diagonal, options).map_err(|error| error.about("its diagonal element"))
        });
        curve = curve.off_diagonal([first?.curve, second?.curve]);
    } else if raw.is_signed(options) {
        curve = curve.signed();
    }
    Ok(CurveReading {
        curve,
        columns: raw.columns.to_vec(),
        beta_source,
        noise_source,
        notes: remarks.notes,
        warnings: remarks.warnings,
    })
}

/// Adds to the user's options what the file's format states.
fn with_statements(raw: &RawCurve, mut options: ReadOptions) -> Result<ReadOptions, ReadError> {
    let statements = &raw.form.statements;
    let axis = match raw.form.point_kind {
        PointKind::Times => Axis::Time,
        PointKind::Orders => Axis::Legendre,
        PointKind::Frequencies | PointKind::Indices => Axis::Matsubara,
    };
    if options.axis.is_some_and(|given| given != axis) {
        return Err(ReadError::new(if statements.is_axis_stated {
            "the file states another axis; leave out --axis, or --select the curves on that axis"
        } else {
            "the curves of one file must have the same axis"
        }));
    }
    if statements.is_axis_stated {
        options.axis = Some(axis);
    }
    if options.span.is_none() && options.kernel() != Kernel::ZeroTemperature {
        options.times = options.times.or(statements.time_scale);
    }
    if statements.time_scale == Some(TimeScale::Fraction)
        && options.kernel() == Kernel::ZeroTemperature
    {
        return Err(ReadError::new(
            "its times are parts of a period, which the zero-temperature kernel lacks",
        ));
    }
    options.self_energy |= statements.is_self_energy;
    Ok(options)
}
