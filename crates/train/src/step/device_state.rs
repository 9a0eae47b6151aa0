//! Keeps the weights, their average and the optimiser's moments on a device, and updates them
//! there.
//!
//! They are on the first device alone, which sends the weights to the others in each step. That
//! takes as many copies as sending the gradient back would, and the devices cannot drift apart.

use std::ops::Range;

use acctl_model::{Device, Vector};
use burn::Dispatch;
use burn::module::Param;
use burn::optim::adaptor::OptimizerAdaptor;
use burn::optim::record::AdaptorRecord;
use burn::optim::{
    AdamW, AdamWConfig, AdamWState, AdaptiveMomentumState, GradientsParams, Optimizer,
};

use super::device_network::bucket_id;
use super::optimiser::{EPSILON, TrainingState, average_rate, clip_factor};
use crate::config::OptimiserSettings;

/// The weights as a module of burn, with a parameter for each bucket.
pub(crate) type WeightModule = Vec<Param<Vector>>;
type BurnOptimiser = OptimizerAdaptor<AdamW, WeightModule, Dispatch>;

/// A [`TrainingState`] on one device. Its methods must be called on that device's thread. A clone
/// shares the memory until one of the two changes.
#[derive(Clone)]
pub(crate) struct DeviceState {
    pub(super) step: u64,
    pub(super) loss_scale: f32,
    pub(super) weights: WeightModule,
    /// This has a vector for each bucket.
    pub(super) average: Vec<Vector>,
    optimiser: BurnOptimiser,
}

/// Copies a flat vector to `device`, as a vector for each of the `buckets`.
pub(crate) fn upload_buckets(
    device: &Device,
    buckets: &[Range<usize>],
    flat: &[f32],
) -> Vec<Vector> {
    buckets.iter().map(|bucket| device.upload(&flat[bucket.clone()])).collect()
}

/// Copies a vector for each bucket from `device`, and lays them end to end.
pub(crate) fn download_buckets(device: &Device, vectors: Vec<Vector>) -> Vec<f32> {
    vectors.into_iter().map(|vector| device.download(vector)).collect::<Vec<_>>().concat()
}

pub(crate) fn weight_module(buckets: Vec<Vector>) -> WeightModule {
    let parameter = |(k, vector)| Param::initialized(bucket_id(k), Vector::from_inner(vector));
    buckets.into_iter().enumerate().map(parameter).collect()
}

/// Returns the module's vector for each bucket, outside any autodiff graph.
pub(crate) fn weight_vectors(module: &WeightModule) -> Vec<Vector> {
    module.iter().map(|parameter| parameter.val().inner()).collect()
}

/// Returns burn's AdamW as it stands after `step` steps, with these first and second `moments`.
fn optimiser_after(
    settings: &OptimiserSettings,
    step: u64,
    moments: [Vec<Vector>; 2],
) -> BurnOptimiser {
    let optimiser: BurnOptimiser = AdamWConfig::new()
        .with_beta_1(settings.betas[0] as f32)
        .with_beta_2(settings.betas[1] as f32)
        .with_epsilon(EPSILON)
        .with_weight_decay(settings.weight_decay as f32)
        .init();
    let [first, second] = moments;
    let mut record = optimiser.to_record();
    for (bucket, (first, second)) in first.into_iter().zip(second).enumerate() {
        let state = AdamWState::new(AdaptiveMomentumState::new(step as usize, first, second));
        record.insert(bucket_id(bucket), AdaptorRecord::from_state(state));
    }
    optimiser.load_record(record)
}

impl DeviceState {
    pub(super) fn upload(
        device: &Device,
        buckets: &[Range<usize>],
        settings: &OptimiserSettings,
        state: &TrainingState,
    ) -> Self {
        let [weights, average, first, second] =
            state.vectors().map(|flat| upload_buckets(device, buckets, flat));
        Self {
            step: state.step,
            loss_scale: state.loss_scale,
            weights: weight_module(weights),
            average,
            optimiser: optimiser_after(settings, state.step, [first, second]),
        }
    }

    pub(super) fn download(&self, device: &Device) -> TrainingState {
        let [first, second] = self.moments();
        TrainingState {
            step: self.step,
            loss_scale: self.loss_scale,
            weights: download_buckets(device, weight_vectors(&self.weights)),
            average: download_buckets(device, self.average.clone()),
            first_moment: download_buckets(device, first),
            second_moment: download_buckets(device, second),
        }
    }

    /// Returns Adam's first and second moments, each with a vector for each bucket.
    fn moments(&self) -> [Vec<Vector>; 2] {
        let mut record = self.optimiser.to_record();
        let mut first = Vec::new();
        let mut second = Vec::new();
        for parameter in &self.weights {
            let state = record.remove(&parameter.id).expect("each has moments").into_state::<1>();
            first.push(state.momentum.moment_1);
            second.push(state.momentum.moment_2);
        }
        [first, second]
    }

    /// Does what [`TrainingState::apply`] does, up to rounding.
    pub(super) fn apply(
        &mut self,
        settings: &OptimiserSettings,
        rate: f64,
        gradient: Vec<Vector>,
        norm: f64,
    ) {
        self.step += 1;
        if !norm.is_finite() {
            // The optimiser counts a skipped step too, as one made from a checkpoint would.
            self.optimiser = optimiser_after(settings, self.step, self.moments());
            return;
        }

        // burn's own clipping goes by the norm of each tensor, and not by that of them all.
        let clip = clip_factor(settings, norm);
        let mut clipped = GradientsParams::new();
        for (bucket, vector) in gradient.into_iter().enumerate() {
            clipped.register(bucket_id(bucket), vector * clip);
        }
        self.weights = self.optimiser.step(rate, std::mem::take(&mut self.weights), clipped);

        let average_rate = average_rate(settings, self.step);
        let pairs =
            std::mem::take(&mut self.average).into_iter().zip(weight_vectors(&self.weights));
        self.average = pairs
            .map(|(average, weights)| (weights - average.clone()) * average_rate + average)
            .collect();
    }
}
