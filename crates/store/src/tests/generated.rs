//! The generator.

use super::*;
use crate::{Degrees, Generator, LabelValues, Level, TableFormat};

fn generate(generator: &Generator) -> Dataset {
    Dataset::from_generator(generator, &ReadOptions::default()).unwrap()
}

fn classes(set: &Dataset, level: Level) -> Vec<u32> {
    match set.classes(level, &names("label")).unwrap().values {
        LabelValues::Classes { of, .. } => of,
        other => panic!("expected classes, found {other:?}"),
    }
}

/// The accuracy on the odd rows of the nearest class mean of the even rows.
fn accuracy(rows: &[Vec<f32>], classes: &[u32]) -> f64 {
    let centre =
        |class| mean(rows.iter().zip(classes).step_by(2).filter(|row| *row.1 == class).map(|row| row.0));
    let centres = [0, 1, 2, 3].map(centre);
    let distance = |row: &[f32], class: u32| -> f32 {
        row.iter().zip(&centres[class as usize]).map(|(a, b)| (a - b) * (a - b)).sum()
    };
    let tested = rows.iter().zip(classes).skip(1).step_by(2);
    let right =
        tested.filter(|&(row, &class)| (0..4).all(|other| distance(row, class) <= distance(row, other)));
    right.count() as f64 / (rows.len() / 2) as f64
}

fn mean<'a>(rows: impl Iterator<Item = &'a Vec<f32>>) -> Vec<f32> {
    let rows: Vec<_> = rows.collect();
    (0..32).map(|column| rows.iter().map(|row| row[column]).sum::<f32>() / rows.len() as f32).collect()
}

fn feature_rows(set: &Dataset) -> Vec<Vec<f32>> {
    dense_features(set).chunks(32).map(Vec::from).collect()
}

#[test]
fn neighbours_help_to_tell_a_nodes_class() {
    let set = generate(&Generator::default());
    let (rows, graph) = (feature_rows(&set), set.adjacency.with_self_loops());
    let smoothed: Vec<_> =
        (0..1000).map(|node| mean(graph.of(node).iter().map(|&other| &rows[other as usize]))).collect();
    let [alone, together] = [rows, smoothed].map(|rows| accuracy(&rows, &classes(&set, Level::Nodes)));
    assert!(alone > 0.5 && together > alone + 0.08, "{alone} alone, {together} with neighbours");
}

#[test]
fn a_graphs_nodes_tell_its_class() {
    let set = generate(&Generator { nodes: 4001, graphs: Some(200), ..Default::default() });
    let (rows, offsets) = (feature_rows(&set), &set.collection.as_ref().unwrap().offsets);
    let pooled: Vec<_> = offsets.windows(2).map(|ends| mean(rows[ends[0]..ends[1]].iter())).collect();
    assert!(accuracy(&pooled, &classes(&set, Level::Graphs)) > 0.8);
}

#[test]
fn edges_have_the_homophily_and_the_degrees_that_were_asked_for() {
    for (degrees, homophily, largest) in
        [(Degrees::PowerLaw, 0.9, 100..1000), (Degrees::Uniform, 0.1, 15..35)]
    {
        let set = generate(&Generator { nodes: 4000, degrees, homophily, ..Default::default() });
        let (graph, part_of) = (&set.adjacency, classes(&set, Level::Nodes));
        let across = crate::Partition { parts: 4, part_of }.cut_edges(graph) as f64 / graph.edges() as f64;
        assert!((1.0 - across - homophily).abs() < 0.02, "{across}");
        assert!(largest.contains(&(0..4000).map(|node| graph.of(node).len()).max().unwrap()));
        assert!((37_000..=40_000).contains(&graph.edges()) && set.repeated_edges == 0);
        let symmetric = |node: u32| {
            graph
                .of(node as usize)
                .iter()
                .all(|&other| other != node && graph.of(other as usize).contains(&node))
        };
        assert!((0..4000).all(symmetric));
    }
}

#[test]
fn a_written_data_set_loads_as_it_was_generated() {
    let generators = [
        Generator { nodes: 300, features: 2000, ..Default::default() },
        Generator { nodes: 50, graphs: Some(7), features: 0, ..Default::default() },
        Generator { nodes: 1, classes: 1, ..Default::default() },
    ];
    for generator in generators {
        for format in [TableFormat::Parquet, TableFormat::Arrow] {
            let folder = Folder::new();
            generator.write(folder.path(), format).unwrap();
            let refusal = folder.message(Generator::default().write(folder.path(), format));
            assert!(refusal.ends_with("already exists, and is never overwritten"));
            let level = if generator.graphs.is_some() { Level::Graphs } else { Level::Nodes };
            let [read, made] = [folder.load().unwrap(), generate(&generator)].map(|set| {
                let targets = set.numbers(level, &names("target label")).unwrap();
                (set.stored_split(level, "split", &targets).unwrap(), targets.hash(), set.hash)
            });
            assert_eq!(read, made);
        }
    }
}

#[test]
fn the_seed_matters_and_the_thread_count_does_not() {
    let hash = |threads, seed| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| generate(&Generator { seed, ..Default::default() }).hash)
    };
    assert_eq!(hash(1, 0), hash(3, 0));
    assert_ne!(hash(1, 0), hash(1, 1));
}

#[test]
fn absurd_settings_are_refused() {
    let base = Generator::default;
    let cases = [
        (Generator { nodes: 0, ..base() }, "`nodes`"),
        (Generator { edges: Some(u64::MAX), ..base() }, "`edges`"),
        (Generator { graphs: Some(1001), ..base() }, "`graphs`"),
        (Generator { homophily: f64::NAN, ..base() }, "`homophily`"),
        (Generator { train: 0.9, ..base() }, "more than 1"),
        (Generator { nodes: 100_000_000, features: 100_000, ..base() }, "the limit is 64 GiB"),
    ];
    for (generator, expected) in cases {
        let message = Dataset::from_generator(&generator, &ReadOptions::default()).unwrap_err().to_string();
        assert!(message.contains(expected), "{message}");
    }
}
