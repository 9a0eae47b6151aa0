//! Takes the paper's method through the same commands as the compact model.

use std::sync::LazyLock;

use acctl_physics::linspace;
use acctl_train::TrainConfig;

use crate::curves::sound_curve;
use crate::support::{
    Scratch, assert_close, assert_contains, assert_within, repository, warning_codes,
};

/// This configures a tiny model of the paper's method. It ends within its `[network]` table, so
/// that the network's kind can be appended.
const TINY: &str = "method = 'paper'\nsteps = 400\n\
    representation = { frequencies = 64, draws = 2000, levels = 1000 }\n\
    optimiser = { batch = 32, shard = 16, learning_rate = 1e-2, warmup = 20 }\n\
    output = { validation_examples = 64 }\n\
    [network]\nblocks = 1\nwidth = 32\nheads = 2\npatch = 8\n\
    patch_norm = false\ntime_features = 16\n";
const KINDS: [&str; 2] = ["diffusion", "regression"];

/// These are the model files of the `KINDS`. Each is trained once, with a stop on the way.
static TRAINED: LazyLock<[Vec<u8>; 2]> = LazyLock::new(|| {
    KINDS.map(|kind| {
        let scratch = Scratch::new();
        scratch.write("config.toml", format!("{TINY}kind = '{kind}'"));
        scratch.expect_exit(0, "train --config config.toml --out run --steps 150");
        scratch.expect_exit(0, "train --config config.toml --out run");
        scratch.read("run/model.safetensors")
    })
});

/// Makes a directory with a trained model of each kind, under the kind's name.
fn scratch_with_models() -> Scratch {
    let scratch = Scratch::new();
    for (kind, bytes) in KINDS.iter().zip(&*TRAINED) {
        scratch.write(kind, bytes);
    }
    scratch
}

/// Returns the text of the exact curve of a line at βω = 12, with β = 1 and ∫G dτ = `area`.
fn line_curve(tau: &[f64], area: f64) -> String {
    let g = |tau: f64| area * 6.0 * (12.0 * (tau - 0.5)).cosh() / 6_f64.sinh();
    tau.iter().map(|&tau| format!("{tau} {}\n", g(tau))).collect()
}

#[test]
fn both_kinds_learn_to_beat_the_priors_mean() {
    let scratch = scratch_with_models();
    for kind in KINDS {
        let output = scratch.run_json(&format!("eval --model {kind} --cases 40 --samples 12"));
        let scores = &output["sets"][0];
        let prior_mean_error = scores["prior_mean_error"]["mean"].as_f64().unwrap();
        assert_within(&scores["error"]["mean"], 0.1..=0.75 * prior_mean_error);
    }
}

#[test]
fn the_result_says_what_was_done_to_data_that_the_model_was_not_made_for() {
    let scratch = scratch_with_models();
    let even = linspace(0.0, 1.0, 99);
    let mut negative: Vec<String> = line_curve(&even, 1.0).lines().map(String::from).collect();
    negative[49] = "0.5 -0.001".into();

    for (name, text, sigma, expected) in [
        ("made-for", line_curve(&even, 1.0), 1e-8, &[][..]),
        ("half", line_curve(&linspace(0.0, 0.5, 20), 1.0), 1e-8, &["regridded"]),
        ("negative", negative.join("\n"), 0.02, &["noise_ignored", "values_raised"]),
    ] {
        scratch.write(name, text);
        let flags = format!("--beta 1 --sigma {sigma} --samples 8 --out out");
        scratch.expect_exit(0, &format!("run {name} --model diffusion {flags}"));
        let summary = scratch.json(&format!("out/{name}/summary.json"));
        assert_eq!(warning_codes(&summary), [expected, &["poor_fit"]].concat());
    }

    scratch.write("short", line_curve(&linspace(0.0, 0.2, 20), 1.0));
    let run = "run short --model diffusion --beta 1 --sigma 1e-3 --out out";
    scratch.expect_error(1, run, "needs the whole period");
}

#[test]
fn a_regression_result_is_on_the_scale_of_its_curve_and_claims_no_posterior() {
    let scratch = scratch_with_models();
    let [small, large] = [1.0, 50.0].map(|area| {
        scratch.write("g", line_curve(&linspace(0.0, 1.0, 99), area));
        scratch.expect_exit(
            0,
            "run g --model regression --beta 1 --sigma 1e-3 --samples 20 --out out",
        );
        assert!(warning_codes(&scratch.json("out/g/summary.json")).contains(&"no_posterior"));
        assert!(scratch.csv_numbers("out/g/spectrum.csv", "std").iter().all(|&std| std < 1e-9));
        scratch.csv_numbers("out/g/spectrum.csv", "mean")
    });
    let scaled: Vec<f64> = small.iter().map(|value| 50.0 * value).collect();
    assert_close(&scaled, &large, 0.05);

    // A line at βω = 12 whose curve has unit area has the weight 12π, or 37.7. The model's 64
    // frequencies are 50/63 apart.
    let weight = small.iter().sum::<f64>() * 50.0 / 63.0;
    assert!((0.7..1.4).contains(&(weight / 37.7)), "{small:?}");
}

#[test]
fn each_sampling_flag_changes_the_result_or_is_refused() {
    let scratch = scratch_with_models();
    scratch.write("g.txt", sound_curve(10.0));
    let mut seen = Vec::new();
    for flags in ["--seed 0", "--solver ddim", "--sampling-steps 9", "--guidance 2", "--fit true"] {
        let output =
            scratch.run_json(&format!("run g.txt --model diffusion --samples 8 --out out {flags}"));
        let chi2 = output["curves"][0]["chi2_per_point"].as_f64().unwrap();
        assert_eq!(output["computed"], 1, "{flags}");
        assert!(!seen.contains(&chi2), "{flags}");
        assert_eq!(chi2 < 2.0, flags == "--fit true", "{flags}: {chi2}");
        seen.push(chi2);
    }

    for (flags, cause) in [
        ("--guidance 2", "label dropout"),
        ("--model diffusion --guidance nan", "0 to 100"),
        ("--model regression --solver ddim", "no solver"),
    ] {
        scratch.expect_error(2, &format!("run g.txt --out out {flags}"), cause);
    }
}

#[test]
fn the_committed_configurations_have_their_stated_sizes() {
    let read =
        |name: &str| TrainConfig::read(&repository(&format!("configs/{name}.toml"))).unwrap();
    let published = read("paper");
    assert_eq!(published.steps() * published.batch() as u64, 16_000_000);
    assert_eq!(published.network().unwrap().parameters(), 11_383_564);

    // The two small configurations differ only in their name and their kind of network.
    let mut expected = read("paper-small").to_json();
    expected["name"] = "regression-small".into();
    expected["network"]["kind"] = "regression".into();
    assert_eq!(read("regression-small").to_json(), expected);
}

#[test]
fn models_are_listed_and_shown() {
    let scratch = scratch_with_models();
    let list = scratch.run_json("model list");
    let card = scratch.run_json("model show regression");
    assert_eq!(list[3], scratch.run_json("model show paper-prior"));
    assert_eq!(list[0]["method"], "dit");
    assert_eq!(card["method"], "paper");
    assert_eq!(card["training"]["steps"], 400);
    assert_eq!(card["network"]["kind"], "regression");

    let printed = scratch.expect_exit(0, "model show diffusion").stdout;
    assert_contains(&printed, "label_dropout = 0.15");
    scratch.expect_error(
        1,
        "model show nothing",
        "built in: physics, bosonic, fermionic, paper-prior",
    );
}
