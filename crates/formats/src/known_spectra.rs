//! Reads real-frequency spectra from an .npz archive, to train on or to score against.

use acctl_physics::OmegaGrid;
use acctl_physics::numeric::{dot, peak};

use crate::{Npz, ReadError};

/// At most this share of a spectrum's weight may lie outside a model's window.
const MAX_WEIGHT_OUTSIDE: f64 = 0.01;
/// Values this far below zero, as a share of the peak, are put down to rounding.
const NEGATIVE_TOLERANCE: f64 = 1e-6;
/// All spectra together may have at most this many values on a model's grid.
const MAX_VALUES_ON_GRID: usize = 1 << 25;

/// The spectra of an archive with the arrays `omega`, `spectrum` and perhaps `beta`.
pub struct KnownSpectra {
    /// The file's frequencies, as βω.
    pub grid: OmegaGrid,
    /// The file's β, or 1 if it has none.
    pub beta: f64,
    /// The spectra in the file's units, as a row-major array of cases × frequencies.
    pub values: Vec<f64>,
}

impl KnownSpectra {
    /// Reads the spectra, and refuses any that is not finite or is all zero.
    pub fn read(file: &mut Npz) -> Result<Self, ReadError> {
        let omega = file.array("omega")?.values;
        let spectrum = file.array("spectrum")?;
        let beta_values = file.find("beta")?.map_or(vec![1.0], |array| array.values);
        let beta = match beta_values[..] {
            [beta] if beta > 0.0 && beta.is_finite() => beta,
            _ => return Err(file.error("beta must be one number, above 0")),
        };
        let grid = OmegaGrid::trapezoid(omega.iter().map(|omega| omega * beta).collect())
            .ok_or_else(|| file.error("omega must hold two or more ascending frequencies"))?;

        let shape = &spectrum.shape;
        if !matches!(shape[..], [count, points] if count > 0 && points == omega.len()) {
            let cause = format!("spectrum has shape {shape:?}, not cases × {}", omega.len());
            return Err(file.error(cause));
        }
        let is_usable = |row: &[f64]| row.iter().all(|value| value.is_finite()) && peak(row) > 0.0;
        if !spectrum.values.chunks(omega.len()).all(is_usable) {
            return Err(file.error("every spectrum must be finite, and not all zero"));
        }
        Ok(Self { grid, beta, values: spectrum.values })
    }

    /// Returns the number of spectra.
    pub fn count(&self) -> usize {
        self.values.len() / self.grid.points()
    }

    /// Averages each spectrum over the cells of a model's `grid`, and scales it to a peak of 1.
    ///
    /// The result is a row-major array of cases × `grid.points()`. A spectrum is refused if it has
    /// negative values, or over 1 % of its weight outside the grid.
    pub fn on(&self, grid: &OmegaGrid) -> Result<Vec<f32>, String> {
        let count = self.count();
        let max_count = MAX_VALUES_ON_GRID / grid.points();
        if count > max_count {
            return Err(format!("it has {count} spectra; on this grid the limit is {max_count}"));
        }

        let mut rows = Vec::new();
        for (index, row) in self.values.chunks(self.grid.points()).enumerate() {
            let row_peak = peak(row);
            if row.iter().any(|&value| value < -NEGATIVE_TOLERANCE * row_peak) {
                return Err(format!("spectrum[{index}] has negative values"));
            }
            let row: Vec<f64> = row.iter().map(|value| value.max(0.0) / row_peak).collect();

            let averaged = grid.average(self.grid.omega(), &row);
            let outside = 1.0 - dot(&averaged, grid.weights()) / dot(&row, self.grid.weights());
            if outside.is_nan() || outside > MAX_WEIGHT_OUTSIDE {
                return Err(format!(
                    "spectrum[{index}] has {:.0} % of its weight outside the model's βω of {:.0} \
                     to {:.0}; check beta, kernel and omega_max",
                    100.0 * outside,
                    grid.omega()[0],
                    grid.highest()
                ));
            }

            let averaged_peak = peak(&averaged);
            rows.extend(averaged.iter().map(|value| (value / averaged_peak) as f32));
        }
        Ok(rows)
    }
}
