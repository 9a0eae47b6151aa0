//! Tests the GPU code path, through wgpu on whatever Vulkan device is here. That may be Mesa's
//! software driver; the tests fail if there is none.

mod support;

use acctl_physics::numeric::peak;
use support::{Scratch, assert_close, repository};

const RUN: &str = "run g.txt --samples 32 --engine network";

fn scratch_with_curve_and_config() -> Scratch {
    let scratch = Scratch::new();
    scratch.copy(&repository("examples/curves/oscillator.txt"), "g.txt");
    scratch.copy(&repository("configs/smoke.toml"), "c.toml");
    scratch
}

#[test]
fn a_wgpu_device_that_is_not_there_is_an_error() {
    let mut scratch = scratch_with_curve_and_config();
    scratch.expect_error(1, &format!("{RUN} --out out --devices wgpu:99"), "there is only wgpu:0");

    // The Vulkan loader finds no driver if these variables name a missing file.
    for variable in ["VK_ICD_FILENAMES", "VK_DRIVER_FILES"] {
        scratch.environment.push((variable, "none.json".into()));
    }
    let run = format!("{RUN} --out out --devices wgpu");
    scratch.expect_error(1, &run, "no Vulkan or Metal device");
    assert!(!scratch.path("out").exists());
}

#[test]
fn wgpu_samples_and_trains_as_the_cpu_does_and_passes_the_doctor() {
    let scratch = scratch_with_curve_and_config();
    for backend in ["cpu", "wgpu"] {
        let flags = format!("--out {backend} --devices {backend}");
        scratch.expect_exit(0, &format!("{RUN} {flags}"));
        assert_eq!(scratch.json(&format!("{backend}/g/summary.json"))["backend"], backend);
        scratch.expect_exit(0, &format!("train --config c.toml --steps 4 {flags}"));
    }

    let compared =
        [("g/spectrum.csv", "mean"), ("metrics.csv", "loss"), ("metrics.csv", "gradient_norm")];
    for (file, column) in compared {
        let cpu = scratch.csv_numbers(&format!("cpu/{file}"), column);
        let wgpu = scratch.csv_numbers(&format!("wgpu/{file}"), column);
        assert_close(&cpu, &wgpu, 1e-3 * peak(&cpu));
    }

    let checks = &scratch.run_json("doctor --devices wgpu --precision f32")["checks"];
    assert_eq!(checks[0]["networks"].as_array().unwrap().len(), 2);
}
