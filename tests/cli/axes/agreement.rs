//! Checks that the axis of the data does not change the answer, and that the report plots each
//! curve on its own axis.

use serde_json::json;

use super::gaussians::{Gaussians, TWO_BANDS};
use crate::browser::run_in_page;
use crate::curves::as_text;
use crate::support::{Scratch, assert_contains};

/// Writes one spectrum's data in time, in Matsubara frequency and as Legendre coefficients, with a
/// manifest that lists the three files.
fn write_on_each_axis(scratch: &Scratch, spectrum: Gaussians) {
    scratch.write("time", as_text(spectrum.time_rows(10.0, 101, 1e-4)));
    scratch.write("matsubara", as_text(spectrum.frequency_rows(10.0, 0..60, 1e-4)));
    scratch.write("legendre", as_text(spectrum.legendre_rows(10.0, 30, 1e-4)));
    scratch.write(
        "manifest",
        "file,Axis,kernel\ntime,time,fermionic\nmatsubara,,\nlegendre,legendre,fermionic\n",
    );
}

#[test]
fn one_curve_in_three_forms_gives_bands_that_overlap_with_either_engine() {
    for (engine, spectrum) in
        [("network", TWO_BANDS), ("exact", Gaussians(&[[0.3, -2.0, 0.7], [0.7, 0.8, 0.3]]))]
    {
        let scratch = Scratch::new();
        write_on_each_axis(&scratch, spectrum);
        let flags = format!("--beta 10 --samples 150 --resolution 0.1 --engine {engine}");
        scratch.expect_exit(0, &format!("run --manifest manifest {flags} --out out"));
        assert_eq!(scratch.csv("out/index.csv")["verdict"], ["good"; 3]);
        for name in ["time", "matsubara", "legendre"] {
            spectrum.assert_is_mean(&scratch, name, |_| 1.0);
        }
        for names in [["time", "matsubara"], ["time", "legendre"], ["matsubara", "legendre"]] {
            let overlap = scratch.band_overlap(names.map(|name| format!("out/{name}")));
            assert!(overlap > 0.9, "{engine}, {names:?}: {overlap}");
        }
    }
}

#[test]
fn the_report_plots_each_curve_on_its_own_axis_with_its_real_part() {
    let scratch = Scratch::new();
    write_on_each_axis(&scratch, TWO_BANDS);
    scratch.expect_exit(
        0,
        "run --manifest manifest --beta 10 --samples 20 --engine network --out out",
    );
    for (name, titles) in [
        ("matsubara", &["Re G(iωₙ) against ωₙ", "Im G(iωₙ) against ωₙ"][..]),
        ("legendre", &["Gₗ against l", "Re G(ω) against"]),
    ] {
        let found = run_in_page(
            &scratch,
            "out/report.html",
            &format!(
                "await open('{name}');
             const titles = $('svg[role=img]').map(plot => plot.getAttribute('aria-label')).join();
             return {{ titles, hasNaN: $('main')[0].innerHTML.includes('NaN') }};"
            ),
        );
        assert_eq!(found["hasNaN"], json!(false));
        for title in titles {
            assert_contains(found["titles"].as_str().unwrap(), title);
        }
    }
}
