//! Runs the denoiser's layers after the encoder with products of 16-bit integers.

use acctl_physics::numeric::vectorised;

use super::layers::Modulation;
use crate::compact::denoiser::Denoiser;
use crate::native::elementwise::squared_relu;
use crate::native::integer_linear::{IntegerLinear, is_quicker};
use crate::native::linear::FlatParameters;
use crate::parameters::weights::Linear;

/// Holds a denoiser's layers after the encoder, with rounded weights.
#[derive(Debug)]
pub(crate) struct IntegerLayers {
    input: IntegerLinear,
    /// Each block has its layer up and its layer down.
    blocks: Vec<[IntegerLinear; 2]>,
    output: IntegerLinear,
}

impl IntegerLayers {
    /// Rounds the weights. It returns `None` if that gains nothing on this CPU, or if a layer's
    /// width fills no whole tiles.
    pub(super) fn new(network: &Denoiser, parameters: FlatParameters) -> Option<Self> {
        if !is_quicker() {
            return None;
        }
        let round = |layer: &Linear| {
            IntegerLinear::new(parameters.get(layer.weight), parameters.get(layer.bias?))
        };
        let parts = network.blocks.iter().map(|block| &block.feed_forward);
        let blocks = parts.map(|part| Some([round(&part.up)?, round(&part.down)?]));
        Some(Self {
            input: round(&network.input)?,
            blocks: blocks.collect::<Option<_>>()?,
            output: round(&network.output)?,
        })
    }

    /// Returns the layers' output for each row of `input`. There is a modulation for each block,
    /// and then one for the output.
    pub(super) fn apply(&self, input: &[f32], modulations: &[Modulation]) -> Vec<f32> {
        let mut hidden = self.input.apply(input);
        let mut normed = Vec::new();
        for ([up, down], modulation) in self.blocks.iter().zip(modulations) {
            modulation.norm_and_apply(&hidden, &mut normed);
            let mut units = up.apply(&normed);
            vectorised(
                #[inline(always)]
                || units.iter_mut().for_each(|unit| *unit = squared_relu(*unit)),
            );
            down.add(&units, &mut hidden);
        }
        modulations[self.blocks.len()].norm_and_apply(&hidden, &mut normed);
        self.output.apply(&normed)
    }
}
