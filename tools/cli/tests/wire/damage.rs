//! Whatever is done to a file, wire refuses it or writes a whole description.

use super::*;

const SCRAPS: [&str; 16] = [
    "",
    " ",
    "\n",
    "\r\n",
    "\r",
    "<!-- é -->",
    "\n<!-- a\n b -->\n",
    "<![CDATA[<]]>",
    "<?x <?>",
    "é",
    "&#10;",
    "0",
    "255",
    "0xffffffffffffffff",
    "0xfffffffffffff000",
    "0x1000000000",
];

/// Splits at the edges of tags and of values, so that much of the damage leaves well-formed XML.
fn damage(text: &str, random: &mut fastrand::Rng) -> String {
    let text = text.replace('<', "\0<").replace('>', ">\0").replace('"', "\0\"\0");
    let mut pieces: Vec<_> = text.split('\0').collect();
    for _ in 0..random.usize(1..4) {
        let (at, other) = (random.usize(..pieces.len()), random.usize(..pieces.len()));
        pieces[at] =
            if random.u8(..4) == 0 { pieces[other] } else { random.choice(SCRAPS).unwrap() };
    }
    if random.bool() {
        for gap in pieces.iter_mut().skip(1).filter(|it| it.contains('\n') && it.trim().is_empty())
        {
            *gap = random.choice(&SCRAPS[..9]).unwrap();
        }
    }
    pieces.concat()
}

#[test]
fn a_damaged_file_never_causes_a_panic_or_loses_an_element() {
    const ROUNDS: u64 = 9000;
    let samples = [
        (PLANT, "--region locks --unmapped-region frames --adopt --add-timer x86_64_generic"),
        (GENERATED, "--region net/locks --timer timer_driver --adopt"),
        (PARTITIONS, "--region locks --exclude logger --adopt"),
    ];
    let mut accepted = 0;
    for (seed, (sample, options)) in (0..ROUNDS).zip(samples.into_iter().cycle()) {
        let text = damage(sample, &mut fastrand::Rng::with_seed(seed));
        let outcome = std::panic::catch_unwind(|| try_wire(&text, options));
        match outcome.unwrap_or_else(|_| panic!("seed {seed}:\n{text}")) {
            Err(error) => assert!(error.line.is_some(), "seed {seed}: {error}"),
            Ok(wired) => {
                accepted += 1;
                assert!(roxmltree::Document::parse(&wired.system).is_ok(), "seed {seed}");
                for mark in ["client.elf", "é"] {
                    let count = |text: &str| text.matches(mark).count();
                    assert!(count(&wired.system) >= count(&text), "seed {seed} lost {mark}");
                }
            }
        }
    }
    assert!(accepted > ROUNDS / 10, "only {accepted} files got as far as the editor");
}
