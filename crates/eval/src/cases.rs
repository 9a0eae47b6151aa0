//! Supplies curves with their true spectra: fresh from a model's prior, or from a file.

use std::path::Path;
use std::sync::Arc;

use acctl_formats::{KnownSpectra, Npz};
use acctl_model::Model;
use acctl_physics::numeric::{add_scaled, peak};
use acctl_physics::random::{Purpose, normals, stream};
use acctl_physics::{Curve, CurveError, Noise, OmegaGrid, linspace};

use crate::EvalError;

/// Fresh cases at a stated noise level have this many even times, as in the paper.
const EVEN_TIMES: usize = 99;
/// An exact curve is given an error of this share of its largest value.
const EXACT_CURVE_ERROR: f64 = 1e-8;

/// Returns white noise of the deviation `sigma`, or else that of an exact curve `g`.
fn white_noise(sigma: Option<f64>, g: &[f64]) -> Noise {
    let sigma = sigma.unwrap_or(EXACT_CURVE_ERROR * peak(g));
    Noise::independent(vec![sigma; g.len()])
}

/// Pairs a curve with the spectrum that it came from.
pub(crate) struct Case {
    pub(crate) curve: Curve,
    /// The true spectrum is C/β, on the grid of its set.
    pub(crate) truth: Vec<f64>,
}

/// Makes the case with a given index.
type MakeCase = dyn Fn(usize) -> Result<Case, CurveError> + Send + Sync;

/// Stands for a set of cases, each of which is made when it is needed.
pub struct Cases {
    sigma: Option<f64>,
    count: usize,
    /// The true spectra are given at these βω.
    pub(crate) grid: OmegaGrid,
    make: Box<MakeCase>,
}

/// Holds the arrays of a file of known spectra, which the sets of all its noise levels share.
struct CaseArrays {
    beta: f64,
    /// The times are τ/β.
    tau: Vec<f64>,
    count: usize,
    frequencies: usize,
    /// The shape is cases × frequencies, row-major.
    spectra: Vec<f64>,
    /// The shape is noise levels × cases × times, row-major.
    g: Vec<f64>,
}

impl CaseArrays {
    /// Returns the case `index` at the noise level numbered `level`, whose deviation is `sigma`.
    fn case(&self, level: usize, sigma: Option<f64>, index: usize) -> Result<Case, CurveError> {
        let times = self.tau.len();
        let g = &self.g[(level * self.count + index) * times..][..times];
        let spectrum = &self.spectra[index * self.frequencies..][..self.frequencies];
        Ok(Case {
            curve: Curve::new(self.beta, self.tau.clone(), g.into(), white_noise(sigma, g))?,
            truth: spectrum.iter().map(|value| value / self.beta).collect(),
        })
    }
}

impl Cases {
    /// Makes `count` cases from draws of the model's prior, which it has never trained on.
    ///
    /// With `sigma`, curves have white noise of that deviation on 99 even times, for spectra as the
    /// prior normalises them. Without it, grids and noise are those of the model's training.
    pub fn fresh(model: &Model, count: usize, sigma: Option<f64>, seed: u64) -> Self {
        let design = model.card().design.clone();
        let span = model.span().clone();
        let prior = model.network().prior().clone();
        let grid = span.grid().clone();

        let make = move |index: usize| {
            let rng = &mut stream(Purpose::Evaluation, seed, 0, index as u64);
            let truth = prior.draw(rng);
            // The measurement is drawn even if `sigma` overrides it, which advances the stream.
            let drawn = design.measure(&span, &truth, rng);
            let measurement = if sigma.is_none() { drawn } else { None };

            let tau = match &measurement {
                Some(measurement) => measurement.tau().to_vec(),
                None => linspace(0.0, 1.0, EVEN_TIMES),
            };
            let exact = span.kernel().transform(&tau, span.grid(), &truth);
            let noise = match &measurement {
                Some(measurement) => measurement.noise(&exact),
                None => white_noise(sigma, &exact),
            };

            let mut g = normals(rng, tau.len());
            noise.colour(&mut g);
            add_scaled(&mut g, 1.0, &exact);
            Ok(Case { curve: Curve::new(1.0, tau, g, noise)?, truth })
        };
        Self { sigma, count, grid, make: Box::new(make) }
    }

    /// Reads one set for each noise level of an .npz file, whose arrays `docs/models.md` lists.
    ///
    /// `sigma` is the error of a file that states none. With neither, the curves count as exact.
    pub fn read(path: &Path, sigma: Option<f64>) -> Result<Vec<Self>, EvalError> {
        let file = &mut Npz::open(path)?;
        let spectra = KnownSpectra::read(file)?;
        let tau = file.array("tau")?.values;
        let g = file.array("g")?;
        let sigmas = read_noise_levels(file, sigma)?;

        let levels = sigmas.len();
        let count = spectra.count();
        let times = tau.len();
        let shape = &g.shape;
        let has_all_axes = levels > 0 && *shape == [levels, count, times];
        let omits_single_level = levels == 1 && *shape == [count, times];
        if !has_all_axes && !omits_single_level {
            let wanted = format!("{levels} values of sigma × {count} × {times}");
            return Err(file.error(format!("g has shape {shape:?}, not {wanted}")).into());
        }

        let KnownSpectra { grid, beta, values } = spectra;
        let arrays = Arc::new(CaseArrays {
            beta,
            tau: tau.iter().map(|tau| tau / beta).collect(),
            count,
            frequencies: grid.points(),
            spectra: values,
            g: g.values,
        });
        let mut sets = Vec::new();
        for (level, sigma) in sigmas.into_iter().enumerate() {
            let arrays = Arc::clone(&arrays);
            let make = Box::new(move |index| arrays.case(level, sigma, index));
            sets.push(Self { sigma, count, grid: grid.clone(), make });
        }
        Ok(sets)
    }

    /// Returns the standard deviation of the noise, if all cases share one.
    pub fn sigma(&self) -> Option<f64> {
        self.sigma
    }

    /// Returns the number of cases.
    pub fn count(&self) -> usize {
        self.count
    }

    /// Makes the case with this index, which is the same every time.
    pub(crate) fn case(&self, index: usize) -> Result<Case, EvalError> {
        (self.make)(index).map_err(|cause| EvalError::Curve(index, cause))
    }
}

/// Returns the noise levels that the file states, or else the user's `sigma` as the only one.
fn read_noise_levels(file: &mut Npz, sigma: Option<f64>) -> Result<Vec<Option<f64>>, EvalError> {
    let Some(stated) = file.find("sigma")? else { return Ok(vec![sigma]) };
    if sigma.is_some() {
        return Err(file.error("it states its own sigma; leave out --sigma").into());
    }
    Ok(stated.values.into_iter().map(Some).collect())
}
