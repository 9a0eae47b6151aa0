//! Curves with their true spectra: fresh from a model's prior, or from a file.

use std::path::Path;
use std::sync::Arc;

use acctl_formats::{KnownSpectra, Npz};
use acctl_model::Model;
use acctl_physics::numeric::{add_scaled, peak};
use acctl_physics::random::{Purpose, normals, stream};
use acctl_physics::{Curve, CurveError, Noise, OmegaGrid, linspace};

use crate::EvalError;

/// The grid of the paper, for fresh cases at a stated noise level.
const EVEN_TIMES: usize = 99;
/// The error given to exact curves, as a share of their largest value.
const EXACT: f64 = 1e-8;

fn white(sigma: Option<f64>, g: &[f64]) -> Noise {
    Noise::independent(vec![sigma.unwrap_or(EXACT * peak(g)); g.len()])
}

pub(crate) struct Case {
    pub(crate) curve: Curve,
    /// C/β on the set's frequencies.
    pub(crate) truth: Vec<f64>,
}

type Maker = dyn Fn(usize) -> Result<Case, CurveError> + Send + Sync;

/// A set of cases, each made when it is needed.
pub struct Cases {
    sigma: Option<f64>,
    count: usize,
    /// βω of the true spectra.
    pub(crate) grid: OmegaGrid,
    make: Box<Maker>,
}

impl Cases {
    /// Draws from the model's prior, which it has never trained on. With `sigma`, curves have that
    /// white noise on 99 even times; without, grids and noise are those of its training.
    pub fn fresh(model: &Model, count: usize, sigma: Option<f64>, seed: u64) -> Self {
        let (design, span) = (model.card().design.clone(), model.span().clone());
        let (prior, grid) = (model.network().prior().clone(), span.grid().clone());
        let make = move |index: usize| {
            let rng = &mut stream(Purpose::Evaluation, seed, 0, index as u64);
            let truth = prior.draw(rng);
            let measurement = design.measure(&span, &truth, rng).filter(|_| sigma.is_none());
            let tau =
                measurement.as_ref().map_or(linspace(0.0, 1.0, EVEN_TIMES), |m| m.tau().into());
            let exact = span.kernel().transform(&tau, span.grid(), &truth);
            let noise = match measurement {
                Some(measurement) => measurement.noise(&exact),
                None => white(sigma, &exact),
            };
            let mut g = normals(rng, tau.len());
            noise.colour(&mut g);
            add_scaled(&mut g, 1.0, &exact);
            Ok(Case { curve: Curve::new(1.0, tau, g, noise)?, truth })
        };
        Self { sigma, count, grid, make: Box::new(make) }
    }

    /// One set for each noise level of an .npz file; `docs/models.md` gives its arrays. `sigma` is
    /// the error of a file that states none.
    pub fn read(path: &Path, sigma: Option<f64>) -> Result<Vec<Self>, EvalError> {
        let file = &mut Npz::open(path)?;
        let spectra = KnownSpectra::read(file)?;
        let (tau, g, count) = (file.array("tau")?.values, file.array("g")?, spectra.count());
        let levels: Vec<Option<f64>> = match file.find("sigma")? {
            Some(_) if sigma.is_some() => {
                return Err(file.error("it states its own sigma; leave out --sigma").into());
            }
            Some(stated) => stated.values.into_iter().map(Some).collect(),
            None => vec![sigma],
        };
        let (shape, [noises, times]) = (&g.shape, [levels.len(), tau.len()]);
        if noises == 0
            || *shape != [noises, count, times] && (noises > 1 || *shape != [count, times])
        {
            let wanted = format!("{noises} values of sigma × {count} × {times}");
            return Err(file.error(format!("g has shape {shape:?}, not {wanted}")).into());
        }

        let KnownSpectra { grid, beta, values } = spectra;
        let tau: Vec<f64> = tau.iter().map(|tau| tau / beta).collect();
        let (shared, frequencies) = (Arc::new((tau, values, g.values)), grid.points());
        let set = |(level, sigma): (usize, Option<f64>)| {
            let shared = shared.clone();
            let make = move |index: usize| {
                let (tau, spectra, g) = &*shared;
                let g = &g[(level * count + index) * tau.len()..][..tau.len()];
                let noise = white(sigma, g);
                let truth = spectra[index * frequencies..][..frequencies].iter().map(|c| c / beta);
                Ok(Case {
                    curve: Curve::new(beta, tau.clone(), g.into(), noise)?,
                    truth: truth.collect(),
                })
            };
            Self { sigma, count, grid: grid.clone(), make: Box::new(make) }
        };
        Ok(levels.into_iter().enumerate().map(set).collect())
    }

    /// The noise level, if all cases share one.
    pub fn sigma(&self) -> Option<f64> {
        self.sigma
    }

    pub fn count(&self) -> usize {
        self.count
    }

    pub(crate) fn case(&self, index: usize) -> Result<Case, EvalError> {
        (self.make)(index).map_err(|cause| EvalError::Curve(index, cause))
    }
}
