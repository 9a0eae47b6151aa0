//! A trained model on its devices, which draws spectra for a curve.

use std::collections::HashMap;
use std::sync::{Mutex, OnceLock, PoisonError};

use acctl_layers::{Device, Tensor, Weights};
use acctl_physics::random::{Purpose, normals, stream};
use acctl_physics::{ForwardTransform, Kernel, KernelSpan, Likelihood, Noise};
use rayon::prelude::*;

use crate::{
    ComputeDtype, CurveCondition, Devices, ModelCard, ModelError, Network, NetworkSummary,
    Observation, SamplerOptions, SamplingPlan, default_model, is_default_model,
};

/// A trained model of p(C | G): a network, its weights, and the devices that it runs on.
#[derive(Debug)]
pub struct Model {
    card: ModelCard,
    sha256: String,
    network: Network,
    /// This is the flat parameter vector, on the host.
    parameters: Tensor,
    devices: Devices,
    /// The parameters are put on a device when they are first used there in some precision. A
    /// device is known by its place in the list.
    device_weights: Mutex<HashMap<(usize, ComputeDtype), Weights>>,
    /// This serves the other kernel, once a curve has needed it.
    for_other_kernel: OnceLock<Box<Model>>,
}

impl Model {
    pub(crate) fn new(
        card: ModelCard,
        sha256: String,
        network: Network,
        parameters: Tensor,
    ) -> Self {
        Self {
            card,
            sha256,
            network,
            parameters,
            devices: Devices::cpu(),
            device_weights: Mutex::default(),
            for_other_kernel: OnceLock::new(),
        }
    }

    /// Makes the model sample on these devices, in place of the CPU.
    pub fn on(self, devices: Devices) -> Self {
        Self {
            device_weights: Mutex::default(),
            devices,
            for_other_kernel: OnceLock::new(),
            ..self
        }
    }

    /// Returns the model as it serves this `kernel`, if it does. A default model that has only one
    /// kernel gives way to today's default for the other.
    #[doc(hidden)]
    pub fn for_kernel(&self, kernel: Kernel) -> Option<&Self> {
        let kernel = kernel.sampled();
        if kernel == self.card.kernel {
            return Some(self);
        }
        let serves_both = self.card.design.serves_both_kernels();
        let open = || {
            let model = if serves_both {
                let card = ModelCard { kernel, ..self.card.clone() };
                let network = Network::for_kernel_of(&card).expect("the other kernel's opened");
                Self::new(card, self.sha256.clone(), network, self.parameters.clone())
            } else {
                Self::open(default_model(kernel).as_ref()).expect("built-in models open")
            };
            Box::new(model.on(self.devices.clone()))
        };
        (serves_both || is_default_model(&self.sha256))
            .then(|| &**self.for_other_kernel.get_or_init(open))
    }

    /// Returns the devices that the model samples on.
    pub fn devices(&self) -> &Devices {
        &self.devices
    }

    /// Returns what the model's file says about it.
    pub fn card(&self) -> &ModelCard {
        &self.card
    }

    /// Returns the SHA-256 of the model's whole file, in hexadecimal.
    pub fn sha256(&self) -> &str {
        &self.sha256
    }

    /// Returns the network, without its weights.
    pub fn network(&self) -> &Network {
        &self.network
    }

    /// Returns the network's weights as one flat vector.
    pub fn parameters(&self) -> &[f32] {
        self.parameters.values()
    }

    /// Returns the kernel on the model's frequency grid.
    pub fn span(&self) -> &KernelSpan {
        self.network.method.span()
    }

    /// Returns how the model samples with these `options`, or why it cannot.
    pub fn plan(&self, options: &SamplerOptions) -> Result<SamplingPlan, ModelError> {
        self.card.design.plan(options)
    }

    /// Estimates the network's floating-point operations in drawing this many samples.
    pub fn operations(&self, plan: &SamplingPlan, samples: usize) -> f64 {
        // Guidance takes a second pass, in which the curve is hidden.
        let passes_per_step = if plan.guidance == 1.0 { 1 } else { 2 };
        let passes = plan.times.len() * samples * passes_per_step;
        self.network.operations() * passes.max(1) as f64
    }

    /// Reduces a curve to what the network is shown of it. The arguments are those of an
    /// [`Observation`] about whose spectrum nothing else is known.
    pub fn condition(
        &self,
        forward: &ForwardTransform,
        tau: &[f64],
        g: &[f64],
        noise: &Noise,
    ) -> Result<CurveCondition, ModelError> {
        let likelihood = &Likelihood::new(forward, g, noise).ok_or_else(|| {
            ModelError::Invalid("the data's decomposition did not converge".into())
        })?;
        let moments = Vec::new();
        self.observe(&Observation {
            forward,
            tau,
            g,
            noise,
            likelihood,
            moments,
            is_even: false,
            range: None,
        })
    }

    /// Reduces a curve, and what is known of its spectrum, to what the network is shown.
    pub fn observe(&self, curve: &Observation) -> Result<CurveCondition, ModelError> {
        self.network.method.condition(curve)
    }

    /// Returns what the network's heads say of a curve's posterior. Only the DiT has heads.
    pub fn summarise(
        &self,
        condition: &CurveCondition,
        plan: &SamplingPlan,
    ) -> Result<Option<NetworkSummary>, ModelError> {
        Ok(self.devices.run_on_least_busy(|place, device| {
            self.network.method.summarise(
                &self.weights_on(place, device, plan.compute_dtype),
                condition,
                plan,
            )
        })?)
    }

    /// Draws `count` spectra on the model's frequency grid, on the scale of the curve.
    ///
    /// The noise that a sample starts from depends on `key` and the sample's index alone. Memory on
    /// the device does not grow with `count`.
    pub fn sample(
        &self,
        condition: &CurveCondition,
        plan: &SamplingPlan,
        key: [u64; 2],
        count: usize,
    ) -> Result<Vec<Vec<f64>>, ModelError> {
        self.sample_unless(condition, plan, key, count, &|| false)
    }

    /// Draws spectra as [`sample`](Self::sample) does, but asks `is_stopped` before each chunk of
    /// samples, and gives up with [`ModelError::Stopped`] if it is true.
    #[doc(hidden)]
    pub fn sample_unless(
        &self,
        condition: &CurveCondition,
        plan: &SamplingPlan,
        key: [u64; 2],
        count: usize,
        is_stopped: &(dyn Fn() -> bool + Sync),
    ) -> Result<Vec<Vec<f64>>, ModelError> {
        let method = &self.network.method;
        // A network that does not diffuse has only one answer, which is copied at the end.
        let distinct = if plan.times.is_empty() { count.min(1) } else { count };
        let latents = self.sample_latents(condition, plan, key, distinct, is_stopped)?;

        let _stage = tracing::debug_span!("decode").entered();
        let mut spectra: Vec<Vec<f64>> =
            latents.par_iter().flat_map_iter(|rows| method.decode(rows, condition.scale)).collect();
        spectra.resize(count, spectra.first().cloned().unwrap_or_default());
        Ok(spectra)
    }

    /// Draws `count` latent vectors x₀, in chunks of rows.
    ///
    /// One device draws them all, while the others are left to other curves.
    fn sample_latents(
        &self,
        condition: &CurveCondition,
        plan: &SamplingPlan,
        key: [u64; 2],
        count: usize,
        is_stopped: &(dyn Fn() -> bool + Sync),
    ) -> Result<Vec<Vec<f32>>, ModelError> {
        let gpu_bytes = (!self.devices.is_cpu()).then(|| self.devices.memory_bytes());
        let chunk_size = self.network.method.chunk_size(gpu_bytes);
        let indices: Vec<u64> = (0..count as u64).collect();
        let chunks: Vec<&[u64]> = indices.chunks(chunk_size).collect();
        let latents = self.devices.run_on_least_busy(|place, device| {
            let weights = self.weights_on(place, device, plan.compute_dtype);
            let sampler = self.network.method.sampler(&weights, &condition.features, plan);
            let wanted = chunks.par_iter().filter(|_| !is_stopped());
            let sample_chunk = |chunk: &&[u64]| sampler(&self.starting_noise(plan, key, chunk));
            wanted.map(sample_chunk).collect::<Vec<Vec<f32>>>()
        })?;
        if latents.len() < chunks.len() { Err(ModelError::Stopped) } else { Ok(latents) }
    }

    /// Returns the weights on the `device` that has this `place` in the list.
    fn weights_on(&self, place: usize, device: &Device, precision: ComputeDtype) -> Weights {
        let key = (place, precision);
        let loaded = || self.device_weights.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(weights) = loaded().get(&key) {
            return weights.clone();
        }
        // The lock is not held meanwhile, so that other devices need not wait.
        let link = device.link();
        let weights = self.network.weights(link.upload(&self.parameters), link, precision);
        loaded().entry(key).or_insert(weights).clone()
    }

    /// Draws a row of white noise for the sample of each of these `indices`.
    fn starting_noise(&self, plan: &SamplingPlan, key: [u64; 2], indices: &[u64]) -> Vec<f32> {
        let latent_len = self.network.method.latent_len();
        let mut noise = Vec::with_capacity(indices.len() * latent_len);
        for &index in indices {
            let row = normals(&mut stream(Purpose::Sampling, key[0], key[1], index), latent_len);
            noise.extend(row.iter().map(|value| (plan.spread * value) as f32));
        }
        noise
    }
}
