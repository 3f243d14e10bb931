//! The suite in the simulator, where the server also checks its invariants after every request.

use microkit_futex_simulator::System;

#[test]
fn bad_input_harms_nobody_else() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/bad_input.system");
    for report in System::load(path, hostile::IMAGES).check(2) {
        assert!(report.passed().count() >= 8);
        assert!(report.skipped().all(|case| case.ends_with("needs a second core")));
    }
}
