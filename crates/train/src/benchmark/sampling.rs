//! Times the drawing of one curve's samples.

use std::time::{Duration, Instant};

use acctl_model::{Devices, Model, SamplerOptions, StorageDtype};
use acctl_physics::numeric::{median, peak};
use acctl_physics::random::{Purpose, stream};
use acctl_physics::{Noise, linspace};

use crate::{TrainConfig, TrainError};

/// The curve has this many times, as the paper's has, and this error relative to its largest value.
const TIMES: usize = 99;
const RELATIVE_ERROR: f64 = 1e-4;

/// What drawing one curve's samples costs on one device.
#[derive(Clone, Debug, serde::Serialize)]
pub struct SamplingTimes {
    pub samples: usize,
    /// The first draw takes this long, with the compiling of kernels.
    pub first_seconds: f64,
    /// This is the median of the later draws, from the noise to the spectra.
    pub seconds: f64,
    /// A GPU launches this many kernels in a draw, and has had to compile this many.
    pub kernels: u64,
    pub distinct_kernels: u64,
    /// A GPU has taken this much memory since it was opened.
    pub peak_bytes: Option<u64>,
}

/// Draws this many `samples` again and again for about `duration`, on the first of `devices`. The
/// network of `config` is left untrained, and multiplies in the precision that it would train in.
pub fn time_sampling(
    config: &TrainConfig,
    devices: &Devices,
    samples: usize,
    duration: Duration,
) -> Result<SamplingTimes, TrainError> {
    let device = devices.leading(1);
    let mut options = SamplerOptions::default();
    options.precision = config.settings.optimiser.precision;
    device.require(options.precision)?;
    let (network, weights) = config.initial_network()?;
    let file = Model::encode(&config.card(0), &network, &weights, StorageDtype::F32)?;
    let model = Model::from_bytes(&file)?.on(device.clone());
    let plan = model.plan(&options)?;

    let tau = linspace(0.0, 1.0, TIMES);
    let forward = model.span().at(&tau);
    let g = forward.apply(&network.prior().draw(&mut stream(Purpose::Evaluation, 0, 0, 0)));
    let noise = Noise::independent(vec![RELATIVE_ERROR * peak(&g); TIMES]);
    let curve = model.condition(&forward, &tau, &g, &noise)?;
    let draw = || {
        let start = Instant::now();
        model.sample(&curve, &plan, [0, 0], samples).map(|_| start.elapsed().as_secs_f64())
    };

    let first_seconds = draw()?;
    let before = device.counts()[0];
    let start = Instant::now();
    let mut timings = vec![draw()?];
    let after = device.counts()[0];
    while start.elapsed() < duration {
        timings.push(draw()?);
    }
    Ok(SamplingTimes {
        samples,
        first_seconds,
        seconds: median(timings),
        kernels: after.since(&before).launches,
        distinct_kernels: after.distinct_kernels,
        peak_bytes: device.first().run(|device| device.link().peak_bytes())?,
    })
}
