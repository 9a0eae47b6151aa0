//! Tests the GPU code path, through wgpu on whatever Vulkan device is here. That may be Mesa's
//! software driver; the tests fail if there is none.

mod support;

use acctl_model::{DeviceList, Devices};
use acctl_physics::numeric::peak;
use support::{Scratch, assert_close, assert_contains, assert_within, repository};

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

/// Two workers take the GPU's buckets through the exchange. Mesa's software driver counts as two
/// devices, so there the first of them also sums the gradients of both.
#[test]
fn wgpu_devices_train_together_as_the_cpu_does() {
    let scratch = scratch_with_curve_and_config();
    let is_one_of_two = "wgpu:1".parse::<DeviceList>().unwrap().count().is_ok();
    let devices = if is_one_of_two { "wgpu:0,1" } else { "wgpu" };
    let run = "--config c.toml --steps 3";
    scratch.expect_exit(0, &format!("train {run} --out cpu"));

    let coordinator =
        format!("coordinator {run} --out wgpu --listen 127.0.0.1:0 --expect-workers 2");
    let mut coordinator = scratch.start(&format!("{coordinator} --json"));
    coordinator.wait_for_log("listening at");
    let _workers =
        [devices, "cpu"].map(|devices| scratch.start(&format!("train-worker --devices {devices}")));
    coordinator.wait_for_json();
    for column in ["loss", "gradient_norm"] {
        let cpu = scratch.csv_numbers("cpu/metrics.csv", column);
        assert_close(&cpu, &scratch.csv_numbers("wgpu/metrics.csv", column), 1e-3 * peak(&cpu));
    }
}

/// The failure leaves the device unusable for the rest of the process. So no other test in this
/// file may open a device in its own process.
#[test]
fn memory_that_runs_out_on_cubecls_own_thread_fails_the_device() {
    let devices = Devices::open(&"wgpu".parse().unwrap()).unwrap();
    let outcome = devices.first().run(|device| {
        let link = device.link();
        // This is 4 GB less a little, and so more than a buffer may hold. Nothing reads it.
        link.filled([1 << 15, (1 << 15) - 1], 1.0);
        link.total(&link.filled([1, 2], 1.0))
    });
    for error in [outcome.unwrap_err(), devices.probe().unwrap_err()] {
        assert_contains(&error.to_string(), "wgpu:0");
        assert_contains(&error.to_string(), "failed");
    }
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
    assert_eq!(checks[0]["networks"].as_array().unwrap().len(), 3);
}

/// The paper's network has its twelve blocks here, but is narrow and has few tokens. The number of
/// launches depends on neither, and `tests/cuda.rs` counts them at the full size.
#[test]
fn a_step_of_the_papers_network_launches_at_most_500_kernels_of_at_most_60() {
    let scratch = Scratch::new();
    let paper = std::fs::read_to_string(repository("configs/paper.toml")).unwrap();
    let mut config: toml::Table = paper.parse().unwrap();
    config["representation"]["frequencies"] = 32.into();
    config["representation"]["draws"] = 500.into();
    config["network"]["width"] = 16.into();
    config["optimiser"]["batch"] = 2.into();
    scratch.write("c.toml", config.to_string());

    let report = scratch.run_json("doctor --benchmark --config c.toml --duration 0 --devices wgpu");
    assert_within(&report["timings"][0]["kernels_in_step"], 100.0..=500.0);
    assert_within(&report["timings"][0]["distinct_kernels"], 10.0..=60.0);
}
