//! Trains on Arrow tables and predicts 1,000 times, without reading or writing a file.
//!
//! Run it with `cargo run --release --example in_memory`.

use std::error::Error;
use std::sync::Arc;

use gnnc::arrow_array::{ArrayRef, Float32Array, Int64Array, RecordBatch, StringArray};
use gnnc::{FitOptions, PredictOptions, Session, Spec};

/// `people` and `friendships` stand where a spec usually has the paths of files.
pub const SPEC: &str = "
dataset:
  nodes: people
  edges: friendships
  undirected: true
  features: [age, hours]
  scale: standard
task:
  node_classification: {label: club}
model: [sage: 16, relu, sage: classes]
train: {epochs: 40}
";

const PEOPLE: i64 = 300;
const CLUBS: [&str; 3] = ["chess", "choir", "rowing"];

/// People whose age and weekly hours hint at their club, and whose friends are in the same club.
pub fn tables() -> Result<[(&'static str, RecordBatch); 2], Box<dyn Error>> {
    let club = |person: i64| (person % 3) as usize;
    let measure = |gap: f32, noise_step: i64| -> ArrayRef {
        let value = |person| gap * club(person) as f32 + (person * noise_step % 17) as f32;
        Arc::new(Float32Array::from_iter_values((0..PEOPLE).map(value)))
    };
    let people = RecordBatch::try_from_iter([
        ("id", Arc::new(Int64Array::from_iter_values(0..PEOPLE)) as ArrayRef),
        ("age", measure(6.0, 7)),
        ("hours", measure(3.0, 11)),
        ("club", Arc::new(StringArray::from_iter_values((0..PEOPLE).map(|person| CLUBS[club(person)])))),
    ])?;

    let pairs = || (0..PEOPLE).flat_map(|person| [3, 21].map(|step| (person, (person + step) % PEOPLE)));
    let friendships = RecordBatch::try_from_iter([
        ("src", Arc::new(Int64Array::from_iter_values(pairs().map(|pair| pair.0))) as ArrayRef),
        ("dst", Arc::new(Int64Array::from_iter_values(pairs().map(|pair| pair.1)))),
    ])?;
    Ok([("people", people), ("friendships", friendships)])
}

/// The process's resident memory as Linux reports it.
fn resident_memory() -> Option<String> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    status.lines().find_map(|line| Some(line.strip_prefix("VmRSS:")?.trim().to_owned()))
}

fn main() -> Result<(), Box<dyn Error>> {
    let mut spec = Spec::from_yaml(SPEC);
    for (name, batch) in tables()? {
        spec = spec.with_table(name, [batch]);
    }

    let session = Session::new().without_cache();
    let run = session.fit(&spec, FitOptions::new())?;
    println!("digest {}", run.digest());
    println!("test accuracy {:.4}", run.test_scores()["accuracy"]);

    let mut predictor = session.predictor(&run.model()?, &PredictOptions::new())?;
    for call in 1..=1000 {
        let batches = predictor.predict()?.to_batches()?;
        if call == 10 || call == 1000 {
            let rows: usize = batches.iter().map(RecordBatch::num_rows).sum();
            println!(
                "call {call}: {rows} rows, memory {}",
                resident_memory().as_deref().unwrap_or("unknown")
            );
        }
    }
    Ok(())
}
