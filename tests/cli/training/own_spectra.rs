//! Tests training on a group's own spectra, from nothing or from a built-in model.

use acctl_formats::{Array, write_npz};
use acctl_model::Model;
use acctl_physics::linspace;

use crate::support::{Scratch, assert_within};

const OWN_PRIOR: &str = "[prior]\nspectra = 'ours.npz'\nshapes = [{ shape = 'own' }]\n";

/// Writes the group's spectra: 40 triangles of height 1 with their tips at ω = 5 to 15, from each
/// value of which `offset` is subtracted.
fn write_triangles(scratch: &Scratch, beta: f64, offset: f64) {
    let omega = linspace(0.0, 30.0, 300);
    let triangle = |tip: &f64| {
        omega.iter().map(|w| (1.0 - (w / tip - 1.0).abs() * 2.0).max(0.0) - offset).collect()
    };
    let rows: Vec<Vec<f64>> = linspace(5.0, 15.0, 40).iter().map(triangle).collect();
    let arrays = [
        ("omega", Array::vector(&omega)),
        ("beta", Array::vector(&[beta])),
        ("spectrum", Array::matrix(&rows)),
    ];
    scratch.write("group/ours.npz", write_npz(arrays).unwrap());
}

/// Returns the mean error of the model in `run`, on fresh curves from its own prior.
fn evaluation_error(scratch: &Scratch) -> f64 {
    let eval = "eval --model run/model.safetensors --cases 12 --samples 30 --sigma 1e-2";
    scratch.run_json(eval)["sets"][0]["error"]["mean"].as_f64().unwrap()
}

#[test]
fn fine_tuning_starts_from_the_built_in_weights_and_learns_the_groups_spectra() {
    let scratch = Scratch::new();
    write_triangles(&scratch, 4.0, 0.0);
    let config = format!(
        "start = 'bosonic'\nsteps = 60\noutput.validation_examples = 32\n\
         measurements = {{ points = [80, 120], sigma = [1e-3, 3e-2] }}\n\
         optimiser = {{ batch = 32, warmup = 10 }}\n{OWN_PRIOR}"
    );
    scratch.write("group/c.toml", config);

    let train = "train --config group/c.toml --out run";
    scratch.expect_exit(0, &format!("{train} --steps 1 --workers 2"));
    // One step of Adam moves no weight by more than the learning rate.
    let [tuned, built_in] = [scratch.path("run/model.safetensors"), "bosonic".into()]
        .map(|one| Model::open(&one).unwrap());
    assert!(
        tuned.parameters().iter().zip(built_in.parameters()).all(|(a, b)| (a - b).abs() < 5e-4)
    );

    // The checkpoint and the model carry the spectra.
    std::fs::remove_file(scratch.path("group/ours.npz")).unwrap();
    let before = evaluation_error(&scratch);
    scratch.expect_exit(0, train);
    let after = evaluation_error(&scratch);
    assert!(after < 0.75 * before, "{before} fell to {after}");
}

#[test]
fn a_small_model_on_an_uneven_grid_learns_them_from_nothing() {
    let scratch = Scratch::new();
    write_triangles(&scratch, 4.0, 0.0);
    let config = format!(
        "steps = 100\nomega_max = 150\nomega_knee = 10\noutput.validation_examples = 32\n\
         representation = {{ conditioning = 'pilot', frequencies = 128, modes = 6, \
         components = 24, draws = 1000 }}\n\
         measurements = {{ points = [50, 120], sigma = [1e-3, 3e-2] }}\n\
         network = {{ blocks = 1, width = 32, hidden = 32, encoder_blocks = 1, \
         encoder_width = 32 }}\n\
         optimiser = {{ batch = 64, warmup = 10 }}\n{OWN_PRIOR}"
    );
    scratch.write("group/c.toml", config);

    scratch.expect_exit(0, "train --config group/c.toml --out run");
    assert_within(&evaluation_error(&scratch).into(), 0.0..=0.2);
}

#[test]
fn spectra_or_settings_that_do_not_suit_the_model_are_refused() {
    let scratch = Scratch::new();
    let assert_refused = |config: &str, cause: &str| {
        scratch.write("group/c.toml", config);
        scratch.expect_error(1, "train --config group/c.toml --out run", cause);
    };

    let own = format!("start = 'bosonic'\n{OWN_PRIOR}");
    assert_refused(&own, "ours.npz");
    write_triangles(&scratch, 100.0, 0.0);
    assert_refused(&own, "outside the model's βω of 0 to 800");
    write_triangles(&scratch, 4.0, 0.1);
    assert_refused(&own, "spectrum[0] has negative values");

    assert_refused("start = 'bosonic'\nnetwork.width = 64", "must be the starting model's");
    assert_refused("start = 'bosonic'\nomega_max = 900", "needs omega_max = 800");
    assert_refused("start = 'nothing'", "built in: physics");
}
