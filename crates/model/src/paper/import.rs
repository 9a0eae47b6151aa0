//! Turns a checkpoint of the authors' code, with its statistics, into a model file. The network's
//! sizes are read off the shapes of its tensors.

use std::collections::BTreeMap;

use acctl_physics::{Kernel, OmegaGrid, Prior, linspace};

use super::Paper;
use super::channels::{Channels, TIMES};
use super::design::{Kind, PaperDesign};
use super::network::{CORE, angular_speeds};
use crate::error::require;
use crate::layout::Entry;
use crate::network::prepare;
use crate::{Model, ModelCard, ModelDesign, ModelError, Network, StorageDtype, TrainingRecord};

/// Constants of the authors' code that no checkpoint records.
const HEAD_WIDTH: usize = 64;
const OMEGA_MAX: f64 = 50.0;
/// Each channel's mean, then each channel's deviation.
const STANDARD: [f64; 8] = [0.3319, -1.8394, 0.0023, 0.5002, 0.4170, 1.5327, 1.1582, 0.2884];
/// Their regression script draws from the ranges in the paper's text, but with up to three bumps.
const REGRESSION_PRIOR: Prior =
    Prior::WarpedBumps { bumps: [1, 3], half_width: [5.0, 30.0], centre: [0.0, 25.0] };

const SPEEDS: &str = "fourier_feats.0.angular_speeds";

/// A shape, and row-major values.
pub type ShapedValues = (Vec<usize>, Vec<f64>);

/// What the authors' code leaves behind.
pub struct PaperImport {
    /// The network's state, by name.
    pub tensors: BTreeMap<String, ShapedValues>,
    /// The mean of G, its mean absolute deviation, and its distribution function.
    pub statistics: [ShapedValues; 3],
}

fn invalid(cause: String) -> ModelError {
    ModelError::Invalid(cause)
}

impl PaperImport {
    /// The bytes of a model file. With no `prior`, it records the one that the authors' script for
    /// this kind of network trains on.
    pub fn encode(
        self,
        name: String,
        prior: Option<Prior>,
        training: TrainingRecord,
    ) -> Result<Vec<u8>, ModelError> {
        // `torch.compile` and data parallelism each wrap a network, and prefix its names.
        let bare = |(name, values): (String, ShapedValues)| {
            (name.replace("_orig_mod.", "").trim_start_matches("module.").into(), values)
        };
        let mut state = State(self.tensors.into_iter().map(bare).collect());
        let channels = channels(self.statistics)?;
        let mut design = state.design()?;
        design.representation.levels = channels.levels();
        let prior = prior.unwrap_or_else(|| match design.network.kind {
            Kind::Diffusion => Prior::preset("paper-code").expect("a preset"),
            Kind::Regression => REGRESSION_PRIOR,
        });
        let card = ModelCard::new(
            name,
            Kernel::Symmetric,
            prior,
            ModelDesign::Paper(design.clone()),
            training,
        );
        card.design.check()?;
        let omega = linspace(0.0, OMEGA_MAX, design.representation.frequencies);
        let grid = OmegaGrid::trapezoid(omega).expect("checked to have enough points");
        let (span, prior) = prepare(&card.design, card.kernel, grid, (&card.prior, Vec::new()))?;
        let network = Network::new(Box::new(Paper::new(&design, span, channels)), prior)?;

        let mut flat = Vec::new();
        for entry in &network.method.layout().entries {
            flat.extend(state.take(entry)?);
        }
        state.finish(&design)?;
        Model::encode(&card, &network, &flat, StorageDtype::F32)
    }
}

fn channels([mean, deviation, ranks]: [ShapedValues; 3]) -> Result<Channels, ModelError> {
    for (what, (shape, _)) in [("mean", &mean), ("mean absolute deviation", &deviation)] {
        let cause = format!("the {what} of G has shape {shape:?}, not 1 × {TIMES}");
        require(matches!(shape[..], [TIMES] | [1, TIMES]), &cause)?;
    }
    let cause =
        format!("the distribution function of G has shape {:?}, not levels × {TIMES}", ranks.0);
    require(matches!(ranks.0[..], [(2..), TIMES]), &cause)?;
    Channels::new([mean.1, deviation.1, STANDARD.into()], &ranks.1)
}

/// The tensors that have not been used yet.
struct State(BTreeMap<String, ShapedValues>);

impl State {
    fn get(&self, name: &str) -> Result<&ShapedValues, ModelError> {
        let missing = || format!("it has no tensor {name}, so it is not the paper's network");
        self.0.get(name).ok_or_else(|| invalid(missing()))
    }

    fn extent(&self, name: &str, axis: usize) -> Result<usize, ModelError> {
        let extent = self.get(name)?.0.get(axis).copied().filter(|&extent| extent > 0);
        extent.ok_or_else(|| invalid(format!("tensor {name} has too few axes, or an empty one")))
    }

    fn design(&self) -> Result<PaperDesign, ModelError> {
        let mut design = PaperDesign::default();
        let (sizes, positions) = (&mut design.network, format!("{CORE}.pos_embed.weight"));
        let block = |index: usize| format!("{CORE}.decoder_blocks.{index}.mlp.mlp.0.weight");
        sizes.width = self.extent(&positions, 1)?;
        sizes.heads = sizes.width / HEAD_WIDTH;
        sizes.expansion = self.extent(&block(0), 0)? / sizes.width;
        sizes.blocks = (0..).take_while(|&index| self.0.contains_key(&block(index))).count();
        sizes.patch = self.extent(&format!("{CORE}.out_proj.0.weight"), 0)?;
        if self.0.contains_key("label_to_x.0.weight") {
            sizes.kind = Kind::Regression;
        } else {
            sizes.time_features = self.extent("fourier_feats.1.weight", 1)?;
        }
        design.representation.frequencies = self.extent(&positions, 0)?.saturating_mul(sizes.patch);
        Ok(design)
    }

    /// PyTorch keeps a layer's outputs on the first axis, and acctl on the last.
    fn take(&mut self, entry: &Entry) -> Result<Vec<f32>, ModelError> {
        let (name, [rows, columns]) = (&entry.name, entry.shape);
        let (shape, values) = self.get(name)?;
        let is_table = name.ends_with("pos_embed.weight");
        let first = if is_table { rows } else { columns };
        if shape.first() != Some(&first) || values.len() != rows * columns {
            let cause = format!("tensor {name} has shape {shape:?}, which does not fit the others");
            return Err(invalid(cause));
        }
        let source = |k: usize| if is_table { k } else { k % columns * rows + k / columns };
        let values: Vec<f32> = (0..values.len()).map(|k| values[source(k)] as f32).collect();
        require(values.iter().all(|v| v.is_finite()), &format!("tensor {name} is not finite"))?;
        self.0.remove(name);
        Ok(values)
    }

    /// Anything left over belongs to a changed network, whose answers acctl would not reproduce.
    fn finish(mut self, design: &PaperDesign) -> Result<(), ModelError> {
        if let Some((_, theirs)) = self.0.remove(SPEEDS) {
            let ours = angular_speeds(design.network.time_features / 2);
            let close =
                |(theirs, &ours): (&f64, &f32)| (theirs / f64::from(ours) - 1.0).abs() < 1e-5;
            require(
                theirs.len() == ours.len() && theirs.iter().zip(&ours).all(close),
                "its time embedding does not have the published frequencies, 1 to 1000",
            )?;
        }
        self.0.remove(&format!("{CORE}.precomputed_pos_enc"));
        let extra = |name| Err(invalid(format!("tensor {name} is no part of the paper's network")));
        self.0.keys().next().map_or(Ok(()), extra)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Ranks at G = 0, 3 and 6 that differ from time to time.
    #[test]
    fn the_authors_statistics_give_their_standardised_channels() {
        let ranks = (0..3 * TIMES).map(|k| (k / TIMES * 100 + k % TIMES) as f64 / 300.0).collect();
        let row = |value| (vec![1, TIMES], vec![value; TIMES]);
        let features = channels([row(0.5), row(0.25), (vec![3, TIMES], ranks)])
            .unwrap()
            .features(&[1.0; TIMES]);
        let expected = [0.6681 / 0.4170, 1.8394 / 1.5327, 1.9977 / 1.1582, (0.5 - 0.5002) / 0.2884];
        assert!((0..4).all(|k| (features[k * TIMES + 50] - expected[k]).abs() < 1e-5));
    }
}
