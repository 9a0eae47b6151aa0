//! A trained model on its devices, ready to sample.

use std::sync::OnceLock;

use acctl_physics::random::{Purpose, normals, stream};
use acctl_physics::{ForwardTransform, KernelSpan, Noise};
use rayon::prelude::*;

use crate::{CurveCondition, Devices, ModelCard, ModelError, Network, SamplingPlan, Weights};

#[derive(Debug)]
pub struct Model {
    card: ModelCard,
    sha256: String,
    network: Network,
    flat: Vec<f32>,
    devices: Devices,
    /// For each device, loaded when it is first used.
    weights: Vec<OnceLock<Weights>>,
}

impl Model {
    pub(crate) fn new(card: ModelCard, sha256: String, network: Network, flat: Vec<f32>) -> Self {
        let (devices, weights) = (Devices::cpu(), vec![OnceLock::new()]);
        Self { card, sha256, network, flat, devices, weights }
    }

    /// Samples on these devices, in place of the CPU.
    pub fn on(self, devices: Devices) -> Self {
        Self { weights: vec![OnceLock::new(); devices.count()], devices, ..self }
    }

    pub fn devices(&self) -> &Devices {
        &self.devices
    }

    pub fn card(&self) -> &ModelCard {
        &self.card
    }

    /// Of the model's file, in hexadecimal.
    pub fn sha256(&self) -> &str {
        &self.sha256
    }

    pub fn network(&self) -> &Network {
        &self.network
    }

    /// The flat parameter vector.
    pub fn parameters(&self) -> &[f32] {
        &self.flat
    }

    /// The kernel on the model's frequency grid.
    pub fn span(&self) -> &KernelSpan {
        self.network.method.span()
    }

    /// Floating-point operations in the network for this many samples, roughly.
    pub fn operations(&self, plan: &SamplingPlan, samples: usize) -> f64 {
        let passes = plan.times.len() * samples * if plan.guidance == 1.0 { 1 } else { 2 };
        self.network.operations() * passes.max(1) as f64
    }

    /// `forward` is this model's transform onto the times `tau`.
    pub fn condition(
        &self,
        forward: &ForwardTransform,
        tau: &[f64],
        g: &[f64],
        noise: &Noise,
    ) -> Result<CurveCondition, ModelError> {
        self.network.method.condition(forward, tau, g, noise)
    }

    /// Spectra on the scale of the curve. The noise of a sample depends on `key` and its index
    /// alone, and memory on the device does not grow with `count`.
    pub fn sample(
        &self,
        condition: &CurveCondition,
        plan: &SamplingPlan,
        key: [u64; 2],
        count: usize,
    ) -> Result<Vec<Vec<f64>>, ModelError> {
        self.sample_unless(condition, plan, key, count, &|| false)
    }

    /// The same, but it gives up between two chunks of samples once `is_stopped`.
    #[doc(hidden)]
    pub fn sample_unless(
        &self,
        condition: &CurveCondition,
        plan: &SamplingPlan,
        key: [u64; 2],
        count: usize,
        is_stopped: &(dyn Fn() -> bool + Sync),
    ) -> Result<Vec<Vec<f64>>, ModelError> {
        let (method, latent) = (&self.network.method, self.network.method.latent());
        // A network that does not diffuse has only one answer.
        let distinct = if plan.times.is_empty() { count.min(1) } else { count };
        let indices: Vec<u64> = (0..distinct as u64).collect();
        // On a CPU the size is fixed, so that rounding does not depend on the number of devices.
        let size = match self.devices.is_cpu() {
            true => method.chunk(true),
            false => method.chunk(false).min(distinct.div_ceil(self.devices.count()).max(1)),
        };
        let chunks: Vec<&[u64]> = indices.chunks(size).collect();
        let native = self.network.native(&self.devices, plan.arithmetic);
        let native =
            native.map(|native| (native, native.path(&self.flat, &condition.features, plan)));
        let parts = self.devices.share(&chunks, |index, device, chunks| {
            let sample = |chunk: &&[u64]| {
                let noise = |&i| normals(&mut stream(Purpose::Sampling, key[0], key[1], i), latent);
                let noise: Vec<f32> =
                    chunk.iter().flat_map(noise).map(|v| (plan.spread * v) as f32).collect();
                if let Some((native, path)) = &native {
                    return native.sample(&self.flat, path, noise, plan);
                }
                let weights =
                    self.weights[index].get_or_init(|| self.network.load(&self.flat, device));
                let weights = weights.clone().with_arithmetic(plan.arithmetic);
                self.network.sample(&weights, &condition.features, &noise, plan)
            };
            chunks.par_iter().filter(|_| !is_stopped()).flat_map_iter(sample).collect::<Vec<f32>>()
        })?;
        let values = parts.concat();
        if values.len() < distinct * latent {
            return Err(ModelError::Stopped);
        }
        let _stage = tracing::debug_span!("decode").entered();
        let decode = |rows| method.decode(rows, condition.scale);
        let mut spectra: Vec<Vec<f64>> =
            values.par_chunks(method.chunk(true) * latent).flat_map_iter(decode).collect();
        spectra.resize(count, spectra.first().cloned().unwrap_or_default());
        Ok(spectra)
    }
}
