//! Every shipped workflow runs, and passes the checks that it makes of itself. The largest run at a smaller size,
//! or up to the one check that is named.

use crate::support::*;

macro_rules! shipped {
    ($($test:ident: $file:literal $overrides:tt $($only:literal)?,)*) => {
        $(#[test]
        fn $test() {
            succeeded(run_part(&project(concat!("workflows/", $file, ".ron")), &$overrides, [$($only)?].into_iter().next()));
        })*

        #[test]
        fn every_workflow_is_listed_and_checks_itself() {
            let paths = project("workflows").read_dir().unwrap().map(|entry| entry.unwrap().path());
            for path in paths.filter(|path| path.extension().is_some_and(|extension| extension == "ron")) {
                assert!([$($file),*].contains(&path.file_stem().unwrap().to_str().unwrap()), "{}", path.display());
                assert!(std::fs::read_to_string(&path).unwrap().contains("Check("), "{}", path.display());
            }
        }
    };
}

shipped! {
    annulus: "annulus" [],
    checkerboard_1: "checkerboard" [],
    checkerboard_2: "checkerboard" [("k", 2.0)],
    clamped_plate: "clamped-plate" [],
    cylinder_array: "cylinder-array" [],
    di_pietro_ern_1d: "di-pietro-ern-1d" [],
    di_pietro_ern_trapezoid: "di-pietro-ern-trapezoid" [],
    drilled_block: "drilled-block" [("tolerance", 1e-2)],
    fichera_1: "fichera" [("unknowns", 1.5e5)],
    fichera_2: "fichera" [("k", 2.0), ("unknowns", 2.5e5)],
    fisher: "fisher" [],
    frap: "frap" [],
    frap_binding: "frap-binding" [],
    goal: "goal" [],
    guan_zhao_errors: "guan-zhao-errors" [] "table2",
    guan_zhao_unknowns: "guan-zhao-unknowns" [] "counts",
    hp: "hp" [],
    iso_10211_bar: "iso-10211-bar" [],
    iso_10211_roof: "iso-10211-roof" [],
    laadhari_1_orders: "laadhari-1-orders" [("k", 4.0)] "orders",
    laadhari_1_values: "laadhari-1-values" [],
    laadhari_2: "laadhari-2" [("coarse", 8.0)] "prism_orders",
    laadhari_3: "laadhari-3" [("k", 2.0)] "order",
    laadhari_4: "laadhari-4" [],
    laadhari_5: "laadhari-5" [],
    laadhari_6: "laadhari-6" [],
    lecoq_checkerboard: "lecoq-checkerboard" [],
    lecoq_lshape: "lecoq-lshape" [],
    lecoq_penalty: "lecoq-penalty" [],
    lecoq_sine: "lecoq-sine" [],
    lshape_1: "lshape" [],
    lshape_2: "lshape" [("k", 2.0), ("unknowns", 3e4)],
    lshape_3: "lshape" [("k", 3.0), ("unknowns", 3e4)],
    methods: "methods" [],
    nafems_cylinders: "nafems-cylinders" [],
    nafems_t2: "nafems-t2" [],
    nafems_t3: "nafems-t3" [],
    nafems_t4: "nafems-t4" [],
    narrow_data: "narrow-data" [],
    nist_battery: "nist-battery" [],
    nist_boundary_layer: "nist-boundary-layer" [("epsilon", 2e-2), ("tolerance", 5e-3)],
    nist_peak: "nist-peak" [],
    nist_wave_front: "nist-wave-front" [("tolerance", 0.3)],
    particle: "particle" [],
    reference_advection_3d: "reference-advection-3d" [],
    reference_swip: "reference-swip" [],
    siam_8: "siam-8" [],
    source_and_sink: "source-and-sink" [],
    torsion: "torsion" [],
    travelling_peak: "travelling-peak" [("end", 0.2)],
    two_layer_wall: "two-layer-wall" [],
    wang_zhang_1: "wang-zhang-1" [],
    wang_zhang_2: "wang-zhang-2" [],
    wang_zhang_3: "wang-zhang-3" [],
    wang_zhang_4: "wang-zhang-4" [],
    yeast_cell: "yeast-cell" [("dt", 10.0), ("w_mother", 2.3), ("w_bud", 2.3), ("w_neck", 1.0)],
    yeast_paper: "yeast-paper" [],
    yeast_strip: "yeast-strip" [],
    zalesak: "zalesak" [],
    zalesak_3d: "zalesak-3d" [("n", 12.0), ("loss", 0.3)],
}
