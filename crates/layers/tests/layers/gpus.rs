//! Compares every kernel with the CPU. `scripts/test-gpu` gives these tests their drivers.

use acctl_layers::{ComputeDtype, Devices};

use crate::cases::{self, distance};

/// Asserts that each case's output, and its gradient by each matrix, are those of the CPU in f32.
fn assert_matches_the_cpu(list: &str, precision: ComputeDtype) {
    // Each is 1e-4, or about twenty roundings of the type.
    let tolerance = match precision {
        ComputeDtype::F32 => 1e-4,
        ComputeDtype::F16 => 5e-3,
        _ => 4e-2,
    };
    let devices = Devices::open(&list.parse().unwrap()).unwrap();
    devices.require(precision).unwrap();
    let mut faults = Vec::new();
    for case in cases::all() {
        let values = case.values();
        let expected = case.run(&case.weights(&values, Devices::cpu().first(), ComputeDtype::F32));
        let found = devices.first().run(|gpu| case.run(&case.weights(&values, gpu, precision)));
        let found = found.unwrap_or_else(|cause| panic!("{}: {cause}", case.name));

        let scale = expected.output.iter().map(|value| value * value).sum::<f32>().sqrt();
        let mut distances = vec![
            ("output", distance(&found.output, &expected.output)),
            ("objective", (found.objective - expected.objective).abs() as f32 / scale),
        ];
        for (name, matrix) in case.layout.matrices().skip(1) {
            let [own, reference] = [&found, &expected].map(|one| &one.gradient[matrix.range()]);
            distances.push((name, distance(own, reference)));
        }
        distances.retain(|&(_, distance)| distance.is_nan() || distance > tolerance);
        if !distances.is_empty() {
            faults.push(format!("{}: {distances:?}", case.name));
        }
    }
    assert!(faults.is_empty(), "{faults:#?}");
}

#[cfg(feature = "wgpu")]
mod wgpu {
    use super::*;

    #[test]
    fn in_f32() {
        assert_matches_the_cpu("wgpu", ComputeDtype::F32);
    }

    #[test]
    fn in_f16() {
        assert_matches_the_cpu("wgpu", ComputeDtype::F16);
    }

    #[test]
    fn a_kernel_with_more_blocks_than_one_axis_may_have_covers_every_value() {
        let size = 256 * 65_535 + 1000;
        let devices = Devices::open(&"wgpu".parse().unwrap()).unwrap();
        let ones =
            devices.first().run(|gpu| gpu.link().download(&gpu.link().filled([1, size], 1.0)));
        assert!(ones.unwrap().values().iter().all(|&value| value == 1.0));
    }
}

#[cfg(feature = "cuda")]
mod cuda {
    use super::*;

    #[test]
    fn in_f32() {
        assert_matches_the_cpu("cuda:0", ComputeDtype::F32);
    }

    #[test]
    fn in_f16() {
        assert_matches_the_cpu("cuda:0", ComputeDtype::F16);
    }

    #[test]
    fn in_bf16() {
        assert_matches_the_cpu("cuda:0", ComputeDtype::Bf16);
    }
}
