//! Compares the CPU's layers with their definitions, and its gradients with finite differences.

use acctl_layers::{ActivationFunction, ComputeDtype, Devices, ParameterGradient, Pass};
use acctl_layers::{Initialiser, Linear, Number, ParameterLayout, Tensor, UpdateRule, Weights};

use crate::cases::{self, Case, Heads, TAKEN_ROWS, distance, noise};

type Rows = Vec<Vec<f32>>;

/// Returns the case's matrix of this name.
fn matrix(case: &Case, name: &str) -> Rows {
    let (_, parameter) = case.layout.matrices().find(|(found, _)| *found == name).unwrap();
    case.values()[parameter.range()].chunks(parameter.shape[1]).map(<[f32]>::to_vec).collect()
}

fn table([rows, columns]: [usize; 2], value: impl Fn(usize, usize) -> f32) -> Rows {
    (0..rows).map(|i| (0..columns).map(|j| value(i, j)).collect()).collect()
}

fn product(x: &Rows, weight: &Rows) -> Rows {
    table([x.len(), weight[0].len()], |i, j| x[i].iter().zip(weight).map(|(x, w)| x * w[j]).sum())
}

fn dense(case: &Case, name: &str, x: &Rows) -> Rows {
    let product = product(x, &matrix(case, &format!("{name}.weight")));
    let bias = matrix(case, &format!("{name}.bias")).remove(0);
    table([x.len(), bias.len()], |i, j| product[i][j] + bias[j])
}

fn mean(values: impl ExactSizeIterator<Item = f32>) -> f32 {
    let count = values.len() as f32;
    values.sum::<f32>() / count
}

fn rms_norm(x: &Rows) -> Rows {
    table([x.len(), x[0].len()], |i, j| x[i][j] / (mean(x[i].iter().map(|v| v * v)) + 1e-5).sqrt())
}

/// Asserts that a tracked and an untracked pass both give the `expected` output.
fn assert_gives(case: &Case, expected: &Rows) {
    let weights = case.weights(&case.values(), Devices::cpu().first(), ComputeDtype::F32);
    for output in [case.run(&weights).output, case.untracked_output(&weights)] {
        assert!(distance(&output, &expected.concat()) < 1e-5, "{}", case.name);
    }
}

#[test]
fn a_linear_layer_is_a_product_and_a_bias() {
    let case = cases::linear(5, [7, 3]);
    let once = dense(&case, "layer", &matrix(&case, "x"));
    assert_gives(&case, &table([5, 3], |i, j| 2.0 * once[i][j]));
}

#[test]
fn norms_scale_each_row_and_then_its_columns() {
    let case = cases::norms([6, 19], 2);
    let [x, scale, shift, weight, bias] =
        ["x", "scale", "shift", "layer.weight", "layer.bias"].map(|name| matrix(&case, name));
    let plain = rms_norm(&x);
    let centred = rms_norm(&table([6, 19], |i, j| x[i][j] - mean(x[i].iter().copied())));
    let expected = table([6, 19], |i, j| {
        let modulated = plain[i][j] * (1.0 + scale[i / 3][j]) + shift[i / 3][j];
        centred[i][j] * weight[0][j] + bias[0][j] + plain[i][j] + modulated
    });
    assert_gives(&case, &expected);
}

/// Without a convolution, an untracked pass skips the units that are off.
#[test]
fn a_feed_forward_part_convolves_within_a_sample_alone() {
    for tokens in [None, Some(4)] {
        let case = cases::feed_forward([8, 5, 11], ActivationFunction::SquaredRelu, tokens);
        let x = matrix(&case, "x");
        let mut units = dense(&case, "up", &rms_norm(&x));
        if tokens.is_some() {
            let [taps, bias] = ["taps.weight", "taps.bias"].map(|name| matrix(&case, name));
            units = table([8, 11], |i, j| {
                let neighbours = (0..8_usize).filter(|k| k / 4 == i / 4 && k.abs_diff(i) <= 1);
                bias[0][j] + neighbours.map(|k| taps[k + 1 - i][j] * units[k][j]).sum::<f32>()
            });
        }
        let added = dense(&case, "down", &table([8, 11], |i, j| units[i][j].max(0.0).powi(2)));
        assert_gives(&case, &table([8, 5], |i, j| x[i][j] + added[i][j]));
    }
}

#[test]
fn attention_mixes_the_values_of_its_own_group_and_head() {
    let case =
        cases::cross_attention(Heads { groups: 2, heads: 3, head_width: 4, queries: 5, keys: 7 });
    let x = matrix(&case, "x");
    let queries = product(&x, &matrix(&case, "query.weight"));
    let context = product(&matrix(&case, "context"), &matrix(&case, "key_value.weight"));
    let expected = table([10, 12], |i, j| {
        let tokens = &context[i / 5 * 7..][..7];
        let weight = |token: &Vec<f32>| {
            let head = j / 4 * 4..j / 4 * 4 + 4;
            (head.map(|k| queries[i][k] * token[k]).sum::<f32>() / 2.0).exp()
        };
        let mixed: f32 = tokens.iter().map(|token| weight(token) * token[12 + j]).sum();
        x[i][j] + mixed / tokens.iter().map(weight).sum::<f32>()
    });
    assert_gives(&case, &expected);
}

#[test]
fn a_formula_repeats_rows_columns_and_numbers() {
    for width in [128, 301] {
        let case = cases::formula(width);
        let [x, y] = ["x", "y"].map(|name| matrix(&case, name));
        let [row, column] = [noise(3, width), noise(4, 4)];
        let expected = table([5, 2 * width], |taken, j| {
            let i = TAKEN_ROWS[taken] as usize;
            let [x, y] = [x[i][j % width], y[i][j % width]];
            if j < width {
                x.hypot(1.0) / (y.exp() + 1.5 + x.abs()) - row[j]
            } else {
                (2.0 + (x * column[i] - y).max(0.0)).ln()
            }
        });
        assert_gives(&case, &expected);
    }
}

/// Each matrix is moved along its own gradient, and then along a direction that is half random.
#[test]
fn every_gradient_matches_finite_differences() {
    let cpu = Devices::cpu();
    for case in cases::all() {
        let run = |values: &[f32]| case.run(&case.weights(values, cpu.first(), ComputeDtype::F32));
        let gradient = run(&case.values()).gradient;
        for (name, parameter) in case.layout.matrices().skip(1) {
            let part = &gradient[parameter.range()];
            let norm = part.iter().map(|g| g * g).sum::<f32>().sqrt();
            let spread = (part.len() as f32).sqrt().recip();
            for randomness in [0.0, spread] {
                let random = noise(5, part.len());
                let direction: Vec<f32> =
                    part.iter().zip(random).map(|(g, r)| g / norm + randomness * r).collect();
                let objective_at = |step: f32| {
                    let mut values = case.values();
                    let moved = values[parameter.range()].iter_mut().zip(&direction);
                    moved.for_each(|(value, along)| *value += step * along);
                    run(&values).objective
                };
                let slope = ((objective_at(0.004) - objective_at(-0.004)) / 0.008) as f32;
                let expected: f32 = part.iter().zip(&direction).map(|(g, d)| g * d).sum();
                assert!(
                    (slope - expected).abs() < 0.02 * norm,
                    "{}, {name}: {slope}, {expected}",
                    case.name
                );
            }
        }
    }
}

#[test]
fn a_gradient_that_overwrites_another_keeps_nothing_of_it() {
    for case in cases::all() {
        let weights = case.weights(&case.values(), Devices::cpu().first(), ComputeDtype::F32);
        let spare = Tensor::vector(vec![f32::NAN; case.layout.parameter_count()]);
        let found = case.run_into(&weights, ParameterGradient::overwrite(spare)).gradient;
        assert_eq!(found, case.run(&weights).gradient, "{}", case.name);
    }
}

#[test]
fn a_backward_pass_that_is_paused_has_finished_the_later_layers_and_no_others() {
    let mut layout = ParameterLayout::default();
    let one = Initialiser::Constant(1.0);
    let layers = ["a", "b"].map(|name| Linear::new(&mut layout, name, [1, 1], one, None));
    let cpu = Devices::cpu();
    let values = Tensor::vector(vec![2.0, 3.0]);
    let weights = Weights::new(&layout, values, cpu.first().link(), ComputeDtype::F32);
    let pass = Pass::tracked(&weights);
    let output = pass.linear(&layers[1], &pass.linear(&layers[0], &pass.upload(&[5.0], 1)));

    let mut gradient = ParameterGradient::zeros(&weights);
    let mut backward = pass.backward(&output, 1.0);
    backward.run_down_to(1, &mut gradient);
    assert_eq!(gradient.tensor().values(), [0.0, 10.0]);
    backward.finish(&mut gradient);
    assert_eq!(gradient.tensor().values(), [15.0, 10.0]);
}

#[test]
fn an_update_changes_the_state_and_not_its_clones() {
    struct Descent;
    impl UpdateRule<1, 1> for Descent {
        fn apply<N: Number>([state]: [N; 1], step: N, [rate]: [N; 1]) -> [N; 1] {
            [state - rate * step]
        }
    }

    let size = 70_001;
    let mut state = Tensor::vector(noise(0, size));
    let before = state.clone();
    let step = Tensor::vector(noise(1, size));
    Devices::cpu().first().link().update(Descent, [&mut state], step.clone(), [0.5]);

    assert_eq!(before.values(), noise(0, size));
    let expected = before.values().iter().zip(step.values()).map(|(old, step)| old - 0.5 * step);
    assert!(state.values().iter().copied().eq(expected));
}
