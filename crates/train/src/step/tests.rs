//! Tests a step on the CPU and on devices that stand in for GPUs, against each other and against
//! finite differences.

use std::cell::RefCell;
use std::ops::Range;

use acctl_layers::sum_of_squares;
use acctl_model::{Devices, Network, TrainingBatch};
use acctl_physics::random::{Purpose, normal, stream};

use super::accumulator::{GradientAccumulator, GradientRequest};
use super::examples::{ExampleSource, ExampleSupply};
use super::gradient::GradientPart;
use super::local_step::take_step;
use super::model::ModelInTraining;
use super::optimiser::TrainingState;
use super::runner::GradientWork;
use super::shards::{ShardCutter, examples_that_fit};
use crate::TrainConfig;
use crate::config::PRESETS;
use crate::config::test_configs::tiny_configs;

fn open(list: &str) -> Devices {
    Devices::open(&list.parse().unwrap()).unwrap()
}

/// Returns the tiny configs with a batch of 16, in shards of at most 3.
fn small_batch_configs() -> [TrainConfig; 5] {
    tiny_configs().map(|mut config| {
        config.settings.optimiser.batch = 16;
        config.settings.optimiser.shard = Some(3);
        config
    })
}

/// Returns the initial weights plus noise. Many initial weights are zero, which would keep the
/// gradient from reaching the layers before them.
fn disturbed_weights(network: &Network) -> Vec<f32> {
    let rng = &mut stream(Purpose::Evaluation, 0, 0, 0);
    network.initial(0).iter().map(|w| w + 0.03 * normal(rng) as f32).collect()
}

fn model_with(config: &TrainConfig, state: TrainingState, devices: &Devices) -> ModelInTraining {
    let network = config.network().unwrap();
    ModelInTraining::new(network, state, &config.settings.optimiser, devices).unwrap()
}

fn disturbed_model(config: &TrainConfig, devices: &Devices) -> ModelInTraining {
    model_with(config, TrainingState::new(disturbed_weights(&config.network().unwrap())), devices)
}

/// Returns ‖values − reference‖ / ‖reference‖.
fn relative_distance(values: &[f32], reference: &[f32]) -> f64 {
    assert_eq!(values.len(), reference.len());
    let difference: Vec<f32> = values.iter().zip(reference).map(|(a, b)| a - b).collect();
    (sum_of_squares(&difference) / sum_of_squares(reference)).sqrt()
}

/// Sums the gradient of each of `ranges` in a request of its own, as when a round is redone.
/// Returns the sum, and the parts that the last request has delivered.
fn gradient_in_turns(
    config: &TrainConfig,
    model: &ModelInTraining,
    ranges: &[Range<usize>],
    is_delivered: bool,
) -> (Vec<f32>, Vec<GradientPart>) {
    let mut accumulator = GradientAccumulator::new(true);
    let parts = RefCell::new(Vec::new());
    let keep_part = |part| parts.borrow_mut().push(part);
    let mut sum = Vec::new();
    for (turn, range) in ranges.iter().enumerate() {
        parts.take();
        let request = GradientRequest {
            ranges: std::slice::from_ref(range),
            loss_scale: 8.0,
            adds_to_last: turn > 0,
            deliver: is_delivered.then_some(&keep_part),
        };
        let gradient = accumulator.accumulate(config, model, request).unwrap().gradient;
        sum = model.gradient_on_host(&gradient).unwrap().to_vec();
    }
    (sum, parts.take())
}

#[test]
fn the_gradient_of_uneven_shards_on_two_devices_matches_finite_differences() {
    for config in small_batch_configs() {
        let model = disturbed_model(&config, &open("cpu:0,1"));
        let (mut gradient, _) = gradient_in_turns(&config, &model, &[0..14, 14..16], false);
        // The compact model's guess enters its denoiser detached, so only the later weights are
        // probed.
        gradient[..model.network.parameters() / 2].fill(0.0);

        let weights = disturbed_weights(&model.network);
        let loss_along_gradient = |distance: f32| {
            let moved = weights.iter().zip(&gradient).map(|(w, g)| w + distance * g).collect();
            let moved = model_with(&config, TrainingState::new(moved), &Devices::cpu());
            let batch = moved.network.batch(Purpose::Training, 0, 1, 0..16);
            moved.losses_of_average(&[batch], 16).unwrap().objective
        };
        let slope = (loss_along_gradient(0.002) - loss_along_gradient(-0.002)) / 0.004;
        let expected = sum_of_squares(&gradient);
        assert!((slope / expected - 1.0).abs() < 0.02, "{config:?}: {slope} against {expected}");
    }
}

#[test]
fn buckets_come_last_first_and_add_up_to_the_cpus_gradient_also_when_a_round_is_redone() {
    for mut config in small_batch_configs() {
        let mut settings = config.to_json();
        settings["network"]["blocks"] = 3.into();
        config = TrainConfig::from_json(&settings).unwrap();
        let on_cpu = disturbed_model(&config, &Devices::cpu());
        let (expected, _) = gradient_in_turns(&config, &on_cpu, &[0..8, 8..16], false);

        let model = disturbed_model(&config, &open("cpu:0,1,2"));
        for turns in [[0..0, 0..16], [0..14, 14..16], [0..16, 16..16]] {
            let (sum, parts) = gradient_in_turns(&config, &model, &turns, true);
            assert_eq!(parts.len(), 4);
            for (part, bucket) in parts.iter().rev().zip(model.network.buckets()) {
                assert_eq!(part.get(bucket.clone()), Some(&sum[bucket.clone()]));
                let distance = relative_distance(&sum[bucket.clone()], &expected[bucket]);
                assert!(distance < 1e-3, "{config:?}: {distance}");
            }
        }
    }
}

#[test]
fn a_clone_of_a_model_keeps_its_state_when_the_model_takes_a_step() {
    let [_, config, ..] = small_batch_configs();
    for devices in ["cpu", "cpu:0,1"] {
        let mut model = disturbed_model(&config, &open(devices));
        let clone = model.clone();
        take_step(&config, &mut model, &mut GradientAccumulator::new(true)).unwrap();

        let start = TrainingState::new(disturbed_weights(&model.network));
        assert_eq!(clone.state_on_host().unwrap().vectors(), start.vectors());
        for (after, before) in model.state_on_host().unwrap().vectors().iter().zip(start.vectors())
        {
            assert_ne!(*after, before);
        }
    }
}

#[test]
fn in_a_step_only_examples_and_a_few_sums_cross_between_host_and_devices() {
    for config in small_batch_configs() {
        let devices = open("cpu:0,1,2,3");
        let mut model = disturbed_model(&config, &devices);
        let before = devices.counts();
        take_step(&config, &mut model, &mut GradientAccumulator::new(true)).unwrap();

        let example = model.network.batch(Purpose::Training, 0, 0, 0..1);
        let example_values = example.features.len() + 2 * example.clean.len();
        for (before, after) in before.iter().zip(devices.counts()) {
            assert_eq!(after.examples - before.examples, 4);
            // Beside the examples there are their times' features, and the prior's deviations.
            let values_from_host = (after.bytes_from_host - before.bytes_from_host) as usize / 4;
            assert!(values_from_host < 4 * (example_values + 300));
            assert!(values_from_host < model.network.parameters() / 2);
            // The host gets two losses for each of two shards, and the sum of squares.
            assert!(after.bytes_to_host - before.bytes_to_host <= 5 * 4);
            assert!(after.bytes_from_devices > before.bytes_from_devices);
        }
    }
}

#[test]
fn a_device_that_fails_in_a_step_gives_an_error_then_and_at_every_later_step() {
    let [_, config, ..] = small_batch_configs();
    let mut model = disturbed_model(&config, &open("cpu:0,1"));
    let sound = model.network.batch(Purpose::Training, 0, 1, 0..8);
    let mut unreadable: TrainingBatch = sound.clone();
    unreadable.features.truncate(8);

    let shards = vec![sound, unreadable];
    let work = GradientWork {
        shards,
        loss_scale: 1.0,
        last: None,
        adds_to_last: false,
        is_repeatable: true,
        deliver: None,
    };
    let first_error = model.gradient(work).err().unwrap();
    let later_error = take_step(&config, &mut model, &mut GradientAccumulator::new(true)).err();
    for error in [first_error, later_error.unwrap()] {
        assert!(error.to_string().starts_with("cpu:1 (one thread) failed"), "{error}");
    }
    assert_eq!(model.step(), 0);
}

#[test]
fn every_shipped_config_gives_eight_devices_even_shares_that_fit_their_memory() {
    let devices = open("cpu:0,1,2,3,4,5,6,7");
    for (name, text) in PRESETS {
        let mut settings = TrainConfig::parse(text).unwrap().to_json();
        if let Some(representation) = settings.get_mut("representation") {
            representation["draws"] = 2000.into();
        }
        let config = TrainConfig::from_json(&settings).unwrap();
        let network = config.network().unwrap();
        let cutter = ShardCutter::new(&config.settings.optimiser, &network, &devices, true);
        let shards = cutter.cut(0..config.batch());

        assert!(shards.len().is_multiple_of(8), "{name}");
        for of_device in shards.chunks(shards.len() / 8) {
            let examples: usize = of_device.iter().map(Range::len).sum();
            assert!(examples.abs_diff(config.batch() / 8) <= 1, "{name}");
        }
        let largest = shards.iter().map(Range::len).max().unwrap() as u64;
        assert!(
            largest * network.training_bytes_per_example(false) < devices.memory_bytes(),
            "{name}"
        );
        // A GPU of 80 GB takes a whole batch at once, and one that is too small is still tried.
        assert!(examples_that_fit(&network, 80 << 30) >= config.batch(), "{name}");
        assert_eq!(examples_that_fit(&network, 1000), 1);
    }
}

#[test]
fn examples_that_were_made_ahead_are_those_of_their_step_whatever_was_guessed() {
    let [config, ..] = tiny_configs();
    let source =
        ExampleSource { network: config.network().unwrap().into(), seed: 5, feeds_gpus: true };
    let mut supply = ExampleSupply::default();
    for (step, ranges) in
        [(1, [0..20, 20..41]), (2, [7..8, 30..70]), (2, [1..5, 5..6]), (9, [0..1, 1..13])]
    {
        let shards = supply.shards(&source, step, &ranges).shards;
        supply.work_ahead(&source, step, &ranges);
        for (shard, range) in shards.iter().zip(ranges) {
            assert_eq!(*shard, source.network.batch(Purpose::Training, 5, step, range));
        }
    }
}

#[test]
fn an_example_does_not_depend_on_the_batch_around_it() {
    for config in tiny_configs() {
        let first = config.network().unwrap();
        let second = config.network().unwrap();
        let whole = first.batch(Purpose::Training, 0, 7, 0..2000);
        let tail = second.batch(Purpose::Training, 0, 7, 1998..2000);
        assert!(whole.features.ends_with(&tail.features));
        assert!(whole.noisy.ends_with(&tail.noisy));
        assert!(whole.clean.ends_with(&tail.clean));
        assert!(whole.times.ends_with(&tail.times));
        assert_ne!(tail.clean, first.batch(Purpose::Training, 0, 8, 1998..2000).clean);
        assert_ne!(tail.clean, first.batch(Purpose::Validation, 0, 7, 1998..2000).clean);
        assert!(whole.features.iter().chain(&whole.clean).all(|value| value.abs() < 50.0));
    }
}

/// The times follow Beta(1, 2.5), which has the mean 2/7 and exceeds ½ with probability 2^−2.5.
#[test]
fn the_papers_examples_have_its_times_and_hide_its_share_of_curves() {
    const FEATURES_PER_EXAMPLE: usize = 396;
    let [.., diffusion, regression] = tiny_configs()
        .map(|config| config.network().unwrap().batch(Purpose::Training, 0, 0, 0..5000));
    let hidden_curves = |batch: &TrainingBatch| {
        let rows = batch.features.chunks(FEATURES_PER_EXAMPLE);
        rows.filter(|row| row.iter().all(|&value| value == 0.0)).count()
    };
    assert!((675..825).contains(&hidden_curves(&diffusion)));
    assert_eq!(hidden_curves(&regression), 0);
    assert!((diffusion.times.iter().sum::<f32>() / 5000.0 - 2.0 / 7.0).abs() < 0.01);
    assert!((800..970).contains(&diffusion.times.iter().filter(|&&t| t > 0.5).count()));
}
