//! Runs norms and their derivatives. A row is normalised again on the way back, which is as quick
//! as keeping it.

use acctl_physics::numeric::vectorised;

use super::elementwise::{add_products, dot, sum_of};
use crate::layers::NORM_EPSILON;
use crate::math::{NormDerivatives, NormOf};
use crate::parameters::Parameters;
use crate::{ParameterGradient, Tensor};

/// The form that every norm has: normalised · (`base` + scale) + shift.
struct Affine<'a> {
    is_centred: bool,
    base: f32,
    /// These two have a row for each run of the input's rows.
    scale: &'a [f32],
    shift: &'a [f32],
}

impl<'a> Affine<'a> {
    fn of(parameters: &'a Parameters, norm: &'a NormOf<Tensor>, zeros: &'a [f32]) -> Self {
        let (is_centred, base, scale, shift) = match norm {
            NormOf::Layer(layer) => {
                (true, 0.0, parameters.get(layer.scale), parameters.get(layer.shift))
            }
            NormOf::Rms => (false, 1.0, zeros, zeros),
            NormOf::Modulated { scale, shift } => (false, 1.0, scale.values(), shift.values()),
        };
        Self { is_centred, base, scale, shift }
    }

    /// Returns the mean that is taken out of a row, and the factor by which the rest is scaled.
    /// `centred` is working memory.
    #[inline(always)]
    fn statistics(&self, row: &[f32], centred: &mut [f32]) -> [f32; 2] {
        let width = row.len() as f32;
        let (mean, squares) = if self.is_centred {
            let mean = sum_of(row) / width;
            centred.iter_mut().zip(row).for_each(|(centred, value)| *centred = value - mean);
            (mean, dot(centred, centred))
        } else {
            (0.0, dot(row, row))
        };
        [mean, (squares / width + NORM_EPSILON).sqrt().recip()]
    }
}

pub(super) fn forward(parameters: &Parameters, norm: &NormOf<Tensor>, x: &Tensor) -> Tensor {
    let width = x.columns();
    let zeros = vec![0.0; width];
    let affine = Affine::of(parameters, norm, &zeros);
    let rows_in_run = x.size() / affine.scale.len();
    let mut output = Tensor::zeros(x.shape());
    let outputs = output.values_mut();
    vectorised(
        #[inline(always)]
        || {
            let rows = x.values().chunks_exact(width).zip(outputs.chunks_exact_mut(width));
            for (index, (row, output)) in rows.enumerate() {
                let [mean, factor] = affine.statistics(row, output);
                let start = index / rows_in_run * width;
                let pairs = affine.scale[start..].iter().zip(&affine.shift[start..]);
                for ((output, value), (scale, shift)) in output.iter_mut().zip(row).zip(pairs) {
                    *output = (value - mean) * factor * (affine.base + scale) + shift;
                }
            }
        },
    );
    output
}

pub(super) fn back(
    parameters: &Parameters,
    norm: &NormOf<Tensor>,
    x: &Tensor,
    d_output: &Tensor,
    addend: Option<Tensor>,
    gradient: &mut ParameterGradient,
) -> NormDerivatives {
    let width = x.columns();
    let zeros = vec![0.0; width];
    let affine = Affine::of(parameters, norm, &zeros);
    let runs = affine.scale.len() / width;
    let rows_in_run = x.rows() / runs;

    let mut d_affine = [(); 2].map(|()| Tensor::zeros([runs, width]));
    let (d_scale, d_shift) = match norm {
        NormOf::Layer(layer) => gradient.part(layer.range()).split_at_mut(width),
        _ => d_affine.each_mut().map(Tensor::values_mut).into(),
    };
    let mut d_input = addend.unwrap_or_else(|| Tensor::zeros(x.shape()));
    let d_inputs = d_input.values_mut();
    let mut normalised = vec![0.0; width];
    let mut d_normalised = vec![0.0; width];
    vectorised(
        #[inline(always)]
        || {
            let rows = x.values().chunks_exact(width).zip(d_output.values().chunks_exact(width));
            for (index, ((row, d_row), d_input)) in
                rows.zip(d_inputs.chunks_exact_mut(width)).enumerate()
            {
                let start = index / rows_in_run * width;
                let [mean, factor] = affine.statistics(row, &mut normalised);
                normalised.iter_mut().zip(row).for_each(|(y, value)| *y = (value - mean) * factor);
                add_products(&mut d_scale[start..], d_row, &normalised);
                d_shift[start..].iter_mut().zip(d_row).for_each(|(sum, d)| *sum += d);

                let scaled = d_row.iter().zip(&affine.scale[start..]);
                for (d_normalised, (d, scale)) in d_normalised.iter_mut().zip(scaled) {
                    *d_normalised = d * (affine.base + scale);
                }
                let mean =
                    if affine.is_centred { sum_of(&d_normalised) / width as f32 } else { 0.0 };
                let along = dot(&d_normalised, &normalised) / width as f32;
                for ((d_input, d), y) in d_input.iter_mut().zip(&d_normalised).zip(&normalised) {
                    *d_input += factor * (d - mean - along * y);
                }
            }
        },
    );
    let is_modulated = matches!(norm, NormOf::Modulated { .. });
    NormDerivatives { d_input, d_modulation: is_modulated.then_some(d_affine) }
}
