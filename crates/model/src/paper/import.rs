//! Turns a checkpoint of the authors' code, with its statistics, into a model file. The network's
//! sizes are read off the shapes of its tensors.

use std::collections::BTreeMap;

use acctl_physics::{Kernel, OmegaGrid, Prior, linspace};

use super::channels::{ChannelStatistics, TIMES};
use super::design::{PaperDesign, PaperNetworkKind};
use super::method::PaperMethod;
use super::transformer::{CORE_PREFIX, angular_speeds};
use crate::error::require;
use crate::network::checked_span_and_prior;
use crate::{
    Engine, Model, ModelCard, ModelDesign, ModelError, Network, StorageDtype, TrainingRecord,
};

// The next four are constants of the authors' code that no checkpoint records.
const HEAD_WIDTH: usize = 64;
const OMEGA_MAX: f64 = 50.0;
/// This holds each channel's mean, and then each channel's standard deviation.
const STANDARDISATION: [f64; 8] = [0.3319, -1.8394, 0.0023, 0.5002, 0.4170, 1.5327, 1.1582, 0.2884];
/// Their regression script draws from the ranges in the paper's text, but with up to three bumps.
const REGRESSION_PRIOR: Prior =
    Prior::WarpedBumps { bumps: [1, 3], half_width: [5.0, 30.0], centre: [0.0, 25.0] };

const ANGULAR_SPEEDS_TENSOR: &str = "fourier_feats.0.angular_speeds";

/// A tensor, as its shape and its row-major values.
pub type ShapedValues = (Vec<usize>, Vec<f64>);

/// The tensors that a training run of the authors' code saves.
pub struct PaperImport {
    /// These are the network's tensors, by their names in PyTorch.
    pub tensors: BTreeMap<String, ShapedValues>,
    /// These are the mean of G and its mean absolute deviation, each at 99 times, and its
    /// distribution function, as levels × 99.
    pub statistics: [ShapedValues; 3],
}

impl PaperImport {
    /// Returns the bytes of a model file. With no `prior`, the file records the one that the
    /// authors' script for this kind of network trains on.
    pub fn encode(
        self,
        name: String,
        prior: Option<Prior>,
        training: TrainingRecord,
    ) -> Result<Vec<u8>, ModelError> {
        let mut tensors = UnusedTensors::new(self.tensors);
        let channels = channel_statistics(self.statistics)?;
        let mut design = tensors.infer_design()?;
        design.representation.levels = channels.levels();
        let prior = prior.unwrap_or_else(|| match design.network.kind {
            PaperNetworkKind::Diffusion => Prior::preset("paper-code").expect("a preset"),
            PaperNetworkKind::Regression => REGRESSION_PRIOR,
        });
        let model_design = ModelDesign::Paper(design.clone());
        let card =
            ModelCard::new(name, Kernel::Symmetric, prior, model_design, Engine::Network, training);
        card.design.check()?;

        let omega = linspace(0.0, OMEGA_MAX, design.representation.frequencies);
        let grid = OmegaGrid::trapezoid(omega).expect("checked to have enough points");
        let (span, prior) =
            checked_span_and_prior(&card.design, card.kernel, grid, (&card.prior, Vec::new()))?;
        let network = Network::new(Box::new(PaperMethod::new(&design, span, channels)), prior)?;

        let mut flat = Vec::new();
        for (name, matrix) in network.method.layout().matrices() {
            flat.extend(tensors.take(name, matrix.shape)?);
        }
        tensors.check_leftovers(&design)?;
        Model::encode(&card, &network, &flat, StorageDtype::F32)
    }
}

/// Checks the shapes of [`PaperImport::statistics`], and adds the authors' standardisation.
fn channel_statistics(statistics: [ShapedValues; 3]) -> Result<ChannelStatistics, ModelError> {
    let [(mean_shape, mean), (deviation_shape, deviation), (ranks_shape, ranks)] = statistics;
    for (what, shape) in [("mean", mean_shape), ("mean absolute deviation", deviation_shape)] {
        let cause = format!("the {what} of G has shape {shape:?}, not 1 × {TIMES}");
        require(matches!(shape[..], [TIMES] | [1, TIMES]), &cause)?;
    }
    let cause =
        format!("the distribution function of G has shape {ranks_shape:?}, not levels × {TIMES}");
    require(matches!(ranks_shape[..], [(2..), TIMES]), &cause)?;
    ChannelStatistics::new(mean, deviation, STANDARDISATION.into(), &ranks)
}

/// The checkpoint's tensors that have not been taken into the model yet.
struct UnusedTensors {
    by_name: BTreeMap<String, ShapedValues>,
}

impl UnusedTensors {
    fn new(tensors: BTreeMap<String, ShapedValues>) -> Self {
        let mut by_name = BTreeMap::new();
        for (name, tensor) in tensors {
            // `torch.compile` and data parallelism each wrap a network, and prefix its names.
            let bare_name = name.replace("_orig_mod.", "").trim_start_matches("module.").into();
            by_name.insert(bare_name, tensor);
        }
        Self { by_name }
    }

    fn get(&self, name: &str) -> Result<&ShapedValues, ModelError> {
        self.by_name.get(name).ok_or_else(|| {
            let cause = format!("it has no tensor {name}, so it is not the paper's network");
            ModelError::Invalid(cause)
        })
    }

    /// Returns the length of one axis of a tensor, which must not be zero.
    fn extent(&self, name: &str, axis: usize) -> Result<usize, ModelError> {
        let (shape, _) = self.get(name)?;
        match shape.get(axis) {
            Some(&extent) if extent > 0 => Ok(extent),
            _ => {
                Err(ModelError::Invalid(format!("tensor {name} has too few axes, or an empty one")))
            }
        }
    }

    /// Reads the kind and the sizes of the network off the names and shapes of the tensors.
    fn infer_design(&self) -> Result<PaperDesign, ModelError> {
        let positions = format!("{CORE_PREFIX}.pos_embed.weight");
        let up_layer =
            |block: usize| format!("{CORE_PREFIX}.decoder_blocks.{block}.mlp.mlp.0.weight");

        let mut design = PaperDesign::default();
        let sizes = &mut design.network;
        sizes.width = self.extent(&positions, 1)?;
        sizes.heads = sizes.width / HEAD_WIDTH;
        sizes.expansion = self.extent(&up_layer(0), 0)? / sizes.width;
        sizes.blocks =
            (0..).take_while(|&block| self.by_name.contains_key(&up_layer(block))).count();
        sizes.patch = self.extent(&format!("{CORE_PREFIX}.out_proj.0.weight"), 0)?;
        if self.by_name.contains_key("label_to_x.0.weight") {
            sizes.kind = PaperNetworkKind::Regression;
        } else {
            sizes.time_features = self.extent("fourier_feats.1.weight", 1)?;
        }
        design.representation.frequencies = self.extent(&positions, 0)?.saturating_mul(sizes.patch);
        Ok(design)
    }

    /// Removes the tensor of this name, and returns its values in acctl's order.
    ///
    /// PyTorch keeps a layer's outputs on the first axis, and acctl on the last, so every tensor
    /// but the table of positions is transposed.
    fn take(&mut self, name: &str, [rows, columns]: [usize; 2]) -> Result<Vec<f32>, ModelError> {
        let (shape, values) = self.get(name)?;
        let is_transposed = !name.ends_with("pos_embed.weight");
        let first_extent = if is_transposed { columns } else { rows };
        if shape.first() != Some(&first_extent) || values.len() != rows * columns {
            let cause = format!("tensor {name} has shape {shape:?}, which does not fit the others");
            return Err(ModelError::Invalid(cause));
        }

        let source = |k: usize| if is_transposed { k % columns * rows + k / columns } else { k };
        let values: Vec<f32> = (0..values.len()).map(|k| values[source(k)] as f32).collect();
        require(values.iter().all(|v| v.is_finite()), &format!("tensor {name} is not finite"))?;
        self.by_name.remove(name);
        Ok(values)
    }

    /// Fails if anything but the authors' two fixed tables is left over. It would belong to a
    /// changed network, whose answers acctl would not reproduce.
    fn check_leftovers(mut self, design: &PaperDesign) -> Result<(), ModelError> {
        if let Some((_, theirs)) = self.by_name.remove(ANGULAR_SPEEDS_TENSOR) {
            let ours = angular_speeds(design.network.time_features / 2);
            let are_close =
                |(theirs, &ours): (&f64, &f32)| (theirs / f64::from(ours) - 1.0).abs() < 1e-5;
            require(
                theirs.len() == ours.len() && theirs.iter().zip(&ours).all(are_close),
                "its time embedding does not have the published frequencies, 1 to 1000",
            )?;
        }
        self.by_name.remove(&format!("{CORE_PREFIX}.precomputed_pos_enc"));

        if let Some(name) = self.by_name.keys().next() {
            let cause = format!("tensor {name} is no part of the paper's network");
            return Err(ModelError::Invalid(cause));
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The ranks are tabulated at G = 0, 3 and 6, and differ from time to time.
    #[test]
    fn the_authors_statistics_give_their_standardised_channels() {
        let ranks = (0..3 * TIMES).map(|k| (k / TIMES * 100 + k % TIMES) as f64 / 300.0).collect();
        let row = |value| (vec![1, TIMES], vec![value; TIMES]);
        let statistics = [row(0.5), row(0.25), (vec![3, TIMES], ranks)];
        let features = channel_statistics(statistics).unwrap().features(&[1.0; TIMES]);
        let expected = [0.6681 / 0.4170, 1.8394 / 1.5327, 1.9977 / 1.1582, (0.5 - 0.5002) / 0.2884];
        assert!((0..4).all(|k| (features[k * TIMES + 50] - expected[k]).abs() < 1e-5));
    }
}
