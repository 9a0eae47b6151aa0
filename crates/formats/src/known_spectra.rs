//! Real-frequency spectra in an .npz archive, to train on or to score against.

use acctl_physics::OmegaGrid;
use acctl_physics::numeric::{dot, peak};

use crate::{Npz, ReadError};

/// At most this share of a spectrum's weight may lie outside a model's window.
const MOST_OUTSIDE: f64 = 0.01;
/// Values this far below zero, as a share of the peak, are rounding.
const ROUNDING: f64 = 1e-6;
const MOST_VALUES: usize = 1 << 25;

/// The arrays `omega`, `spectrum` and perhaps `beta`.
pub struct KnownSpectra {
    /// βω.
    pub grid: OmegaGrid,
    pub beta: f64,
    /// Row-major, in the file's units.
    pub values: Vec<f64>,
}

impl KnownSpectra {
    pub fn read(file: &mut Npz) -> Result<Self, ReadError> {
        let (omega, spectrum) = (file.array("omega")?.values, file.array("spectrum")?);
        let beta = match file.find("beta")?.map_or(vec![1.0], |beta| beta.values)[..] {
            [beta] if beta > 0.0 && beta.is_finite() => beta,
            _ => return Err(file.error("beta must be one number, above 0")),
        };
        let grid = OmegaGrid::trapezoid(omega.iter().map(|omega| omega * beta).collect())
            .ok_or_else(|| file.error("omega must hold two or more ascending frequencies"))?;
        let is_usable = |row: &[f64]| row.iter().all(|c| c.is_finite()) && peak(row) > 0.0;
        if !matches!(spectrum.shape[..], [count, points] if count > 0 && points == omega.len()) {
            let shape = &spectrum.shape;
            Err(file.error(format!("spectrum has shape {shape:?}, not cases × {}", omega.len())))
        } else if !spectrum.values.chunks(omega.len()).all(is_usable) {
            Err(file.error("every spectrum must be finite, and not all zero"))
        } else {
            Ok(Self { grid, beta, values: spectrum.values })
        }
    }

    pub fn count(&self) -> usize {
        self.values.len() / self.grid.points()
    }

    /// Each spectrum on a model's grid, with a peak of 1.
    pub fn on(&self, grid: &OmegaGrid) -> Result<Vec<f32>, String> {
        let most = MOST_VALUES / grid.points();
        if self.count() > most {
            return Err(format!(
                "it has {} spectra; on this grid the limit is {most}",
                self.count()
            ));
        }
        let mut rows = Vec::new();
        for (index, row) in self.values.chunks(self.grid.points()).enumerate() {
            let top = peak(row);
            if row.iter().any(|&value| value < -ROUNDING * top) {
                return Err(format!("spectrum[{index}] has negative values"));
            }
            let row: Vec<f64> = row.iter().map(|value| value.max(0.0) / top).collect();
            let averaged = grid.average(self.grid.omega(), &row);
            let outside = 1.0 - dot(&averaged, grid.weights()) / dot(&row, self.grid.weights());
            if !(..=MOST_OUTSIDE).contains(&outside) {
                return Err(format!(
                    "spectrum[{index}] has {:.0} % of its weight outside the model's βω of {:.0} to \
                     {:.0}; check beta, kernel and omega_max",
                    100.0 * outside,
                    grid.omega()[0],
                    grid.highest()
                ));
            }
            let top = peak(&averaged);
            rows.extend(averaged.iter().map(|value| (value / top) as f32));
        }
        Ok(rows)
    }
}
