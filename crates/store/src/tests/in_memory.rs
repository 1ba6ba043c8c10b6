//! Tables, results and saved files in memory are the same as in files.

use std::path::Path;

use arrow_array::{ArrayRef, RecordBatch};

use super::{Folder, floats, ints, names, texts};
use crate::table::Table;
use crate::{
    ClassNames, Dataset, DerivedCache, EventHistory, GraphKind, InMemoryTables, Level, ReadOptions,
    SpillOptions, SpillWhen, TableFile, TableFiles,
};

fn batch(columns: &[(&str, ArrayRef)]) -> RecordBatch {
    RecordBatch::try_from_iter(columns.iter().cloned()).unwrap()
}

fn files(folder: &Path) -> TableFiles {
    let file = |name| vec![TableFile { path: folder.join(name), ..Default::default() }];
    TableFiles { nodes: file("nodes.parquet"), edges: file("edges.parquet"), ..Default::default() }
}

#[test]
fn batches_give_the_hash_and_the_errors_of_a_file() {
    let nodes = [("id", texts("a b c")), ("size", floats([1.0, 2.0, 4.0])), ("town", texts("x y x"))];
    for (targets, is_sound) in [("b c a", true), ("b c z", false)] {
        let edges = [("src", texts("a b c")), ("dst", texts(targets))];
        let folder = Folder::new().with("nodes", &nodes).with("edges", &edges);
        let files = files(folder.path());
        let mut options = ReadOptions { features: Some(names("size town")), ..Default::default() };
        let outcome = |options: &ReadOptions| {
            let set = Dataset::read_tables(&files, options).map_err(|error| error.to_string());
            set.map(|set| (set.schemas(), set.hash))
        };
        let expected = outcome(&options);
        drop(folder);
        for (file, whole) in [(&files.nodes[0], batch(&nodes)), (&files.edges[0], batch(&edges))] {
            options
                .tables
                .insert(&file.path, [(0, 1), (1, 0), (1, 2)].map(|(at, rows)| whole.slice(at, rows)).into())
                .unwrap();
        }
        assert_eq!((expected.is_ok(), outcome(&options)), (is_sound, expected));
    }
}

#[test]
fn changed_batches_are_not_served_from_the_cache() {
    let (cache, files) = (Folder::new(), files("".as_ref()));
    for value in [0, 1] {
        let cache = DerivedCache::at(cache.path());
        let spill =
            Some(SpillOptions { cache, memory: Some(1), when: SpillWhen::Always, origin: String::new() });
        let mut options = ReadOptions { spill, ..Default::default() };
        let nodes = batch(&[("id", ints(0..2)), ("features", ints([value, 5]))]);
        options.tables.insert("nodes.parquet", vec![nodes]).unwrap();
        options
            .tables
            .insert("edges.parquet", vec![batch(&[("src", ints([value])), ("dst", ints([1]))])])
            .unwrap();
        let set = Dataset::read_tables(&files, &options).unwrap();
        assert_eq!(*set.topology().sources(0..1).unwrap(), [value as u32]);
        assert_eq!(set.disk.unwrap().features.unwrap().read_all::<f32>().unwrap(), [value as f32, 5.0]);
    }
}

#[test]
fn a_table_needs_batches_of_one_schema() {
    let mut tables = InMemoryTables::default();
    let mut refusal = |batches| tables.insert("t", batches).unwrap_err().to_string();
    assert_eq!(refusal(Vec::new()), "t: a table needs at least one batch, which may be empty");
    let unlike = vec![batch(&[("id", ints([1]))]), batch(&[("id", texts("a"))])];
    assert_eq!(refusal(unlike), "t: the columns of batch 1 are not those of batch 0");
    assert!(tables.is_empty());
    tables.insert("t", vec![batch(&[("id", ints([1]))])]).unwrap();
    assert!(tables.contains("t".as_ref()) && format!("{tables:?}") == r#"{"t"}"#);
}

#[test]
fn names_and_events_come_back_from_their_bytes() {
    let edges = [("src", ints([0, 1])), ("dst", ints([1, 2])), ("time", ints([5, 3]))];
    let folder = Folder::of_nodes(3, &[]).with("edges", &edges);
    let set = folder.load_with(ReadOptions { kind: GraphKind::Events, ..Default::default() }).unwrap();
    let mut saved =
        EventHistory::to_files(&set, (&set.edge_ends, set.events.as_ref().unwrap()), true).unwrap();
    saved.extend(set.node_names().to_files("names").unwrap());
    saved.push(("damaged.parquet".into(), b"PAR1".into()));
    let read = |name: &str| Ok(saved.iter().find(|file| file.0 == name).map(|file| file.1.clone()));

    let (run, names) = (Path::new("run"), |stem| ClassNames::from_files(stem, &read, "run".as_ref()));
    assert_eq!(names("names").unwrap().unwrap().places_in(&set.node_names()), [Some(0), Some(1), Some(2)]);
    assert!(names("absent").unwrap().is_none());
    assert!(names("damaged").unwrap_err().to_string().contains("damaged.parquet: cannot be read"));
    let history = EventHistory::from_files(&read, run).unwrap();
    assert_eq!((history.nodes(), history.events()), (3, 2));
    assert!(EventHistory::from_files(&|_| Ok(None), run).is_err());
}

#[test]
fn an_output_table_has_the_columns_of_its_file() {
    let folder = Folder::of_nodes(3, &[]);
    let ids = folder.load().unwrap().id_table(Level::Nodes).unwrap();
    let output = ids.with_lists("output", vec![0.5; 6], 2, None).unwrap();
    output.write_parquet(&folder.path().join("output.parquet")).unwrap();
    let (file, batches) = (Table::require(folder.path(), "output").unwrap(), output.to_batches().unwrap());
    assert_eq!(batches.len(), 1);
    for name in file.names() {
        assert_eq!(batches[0].column_by_name(name), Some(&file.column(name).unwrap()));
    }
}
