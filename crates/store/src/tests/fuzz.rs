//! Mutates sound text tables. `GNNC_FUZZ_ROUNDS` makes the run longer.

use std::fs;

use super::*;
use crate::random::Rng;
use crate::{Fill, Scale, TransformSource};

const SAMPLES: [&str; 5] = [
    "id,a,b,c\n1,2.5,\"x, \"\"y\"\"\",2024-01-31T10:30:00+05:30\n2,,é,31 Jan 2024 1:30 PM\n",
    "sep=;\r\nTitle;;;\r\n\r\nID;A;B;C\r\n1;1.234,5;true;01/13/24\r\n2;(3,5);NA;1/2/2024\r\n",
    "# Notes\n# id\ta\tb\tc\n1\t[1, 2]\t007\t−1\n2\t[3. 4.]\t8\t1e5\n",
    "id a b c\n1 \"p q\" 2 3\n2 r 4 5\n",
    "{\"id\": 1, \"a\": [1, null], \"b\": \"\\u00e9\\n\", \"c\": 2, \"d\": {\"e\": [\"]\"]}}\n{\"id\": \"2\", \"c\": -1.5e3}\n",
];
const SPLICES: [&[u8]; 22] = [
    b"\"",
    b"\"\"",
    b",",
    b";",
    b"\t",
    b" ",
    b"\n",
    b"\r",
    b"#",
    b"\\",
    b"[",
    b"]",
    b"{",
    b"}",
    b":",
    b".",
    b"-",
    b"0",
    b"\0",
    b"\xe9",
    b"\xff\xfe",
    b"\xe2\x88\x92",
];

#[test]
fn mutated_files_load_or_fail_by_name() {
    let rounds = std::env::var("GNNC_FUZZ_ROUNDS").map_or(2000, |rounds| rounds.parse().unwrap());
    let folder = Folder::new().file("edges.csv", "src,dst\n");
    let encode = TransformSource::Fit {
        categorical: Vec::new(),
        fill: Some(Fill::Zero),
        scale: Some(Scale::Standard),
    };
    let options = ReadOptions { features: Some(names("a b c")), encode, ..Default::default() };
    let mut loaded = 0;
    for seed in 0..rounds {
        let mut rng = Rng::keyed(&[seed]);
        let mut pick = |count: usize| rng.below(count as u64) as usize;
        let mut bytes = SAMPLES[pick(SAMPLES.len())].as_bytes().to_vec();
        for _ in 0..1 + pick(5) {
            let start = pick(bytes.len() + 1);
            let end = bytes.len().min(start + pick(8));
            match pick(8) {
                0 => bytes.truncate(start),
                1 => _ = bytes.drain(start..end),
                2 => _ = bytes.splice(start..start, bytes[start..end].repeat(pick(300))),
                3 => _ = bytes.splice(start..end.min(start + 1), [pick(256) as u8]),
                _ => _ = bytes.splice(start..start, SPLICES[pick(SPLICES.len())].iter().copied()),
            }
        }
        fs::write(folder.path().join("nodes.csv"), &bytes).unwrap();
        let input = bytes.escape_ascii();
        match folder.load_with(options.clone()) {
            Ok(set) => {
                assert!(dense_features(&set).iter().all(|value| value.is_finite()), "{input}");
                loaded += 1;
            }
            // "Damaged" is what a panic in a reader becomes.
            Err(error) => {
                let message = error.to_string();
                assert!(message.contains("nodes.csv") && !message.contains("damaged"), "{message}: {input}");
            }
        }
    }
    assert!(loaded > rounds / 50 && loaded < rounds);
}
