//! Feature columns, their fitted transforms, and edge lists without a node table.

use super::*;
use crate::{Fill, Level, Scale, TableFile, TableFiles, TransformSource, Transforms};

fn people(rows: &str) -> Folder {
    Folder::new().file("nodes.csv", format!("id,age,town,member,zip\n{rows}")).file("edges.csv", "src,dst\n")
}

fn options(fill: Option<Fill>, scale: Option<Scale>) -> ReadOptions {
    let encode = TransformSource::Fit { categorical: names("zip"), fill, scale };
    ReadOptions { features: Some(names("age town member")), encode, ..Default::default() }
}

const ROWS: &str = "a,1,Oslo,true,10\nb,,Lima,false,9\nc,3,,true,10\nd,100,Oslo,true,10\n";

#[test]
fn filling_and_scaling_see_only_the_training_rows() {
    let fitted = |fill, scale| {
        let set = people(ROWS).load_with(options(Some(fill), scale)).unwrap();
        dense_features(&set.fitted_on(Level::Nodes, &[0, 1, 2]).unwrap().unwrap())
    };
    let ages = |fill, scale| Vec::from_iter(fitted(fill, scale).into_iter().step_by(6));
    assert_eq!(ages(Fill::Mean, None), [1.0, 2.0, 3.0, 100.0]);
    assert_eq!(ages(Fill::Mean, Some(Scale::Standard)), [-1.0, 0.0, 1.0, 98.0]);
    assert_eq!(ages(Fill::Zero, Some(Scale::MinMax)), [0.0, -0.5, 1.0, 49.5]);
    assert_eq!(
        fitted(Fill::Mean, Some(Scale::Standard))[6..18],
        [0., 1., 0., 0., 0., 1., 1., 0., 0., 1., 1., 0.]
    );

    let folder = people(ROWS);
    let set = folder.load_with(options(Some(Fill::Mean), None)).unwrap();
    assert!(
        folder
            .message(set.fitted_on(Level::Nodes, &[1]))
            .starts_with("nodes.csv, column `age`: no training row")
    );
    let plain = people("a,1,Oslo,true,10\n").load_with(options(None, None)).unwrap();
    assert!(plain.fitted_on(Level::Nodes, &[0]).unwrap().is_none());
}

#[test]
fn saved_transforms_apply_to_other_data() {
    let folder = people(ROWS);
    let set = folder.load_with(options(Some(Fill::Mean), Some(Scale::Standard))).unwrap();
    let trained = set.fitted_on(Level::Nodes, &[0, 1, 2]).unwrap().unwrap();
    let saved = serde_json::to_string(&trained.transforms).unwrap();
    let load = |folder: &Folder, saved: &str| {
        let transforms: Transforms = serde_json::from_str(saved).unwrap();
        folder.load_with(ReadOptions { encode: TransformSource::Apply(transforms), ..Default::default() })
    };
    assert_eq!(load(&folder, &saved).unwrap().features, trained.features);

    let other = load(&people("x,5,Rome,false,9\ny,,Oslo,true,010\n"), &saved).unwrap();
    assert_eq!(dense_features(&other), [3., 0., 0., 0., 0., 1., 0., 0., 1., 1., 0., 0.]);
    assert_eq!(other.unseen_categories, [("town".into(), 1), ("zip".into(), 1)]);
    assert!(other.fitted_on(Level::Nodes, &[0]).unwrap().is_none());

    let wider = people("x,[1 2],Rome,false,9\n");
    assert_eq!(
        wider.message(load(&wider, &saved)),
        "nodes.csv, column `age`: it has 2 numbers a row, and had 1 in training"
    );
    for (from, to, problem) in
        [("\"version\":1", "\"version\":2", "version 2"), ("[2.0]", "[2.0,1.0]", "damaged")]
    {
        assert!(folder.message(load(&folder, &saved.replacen(from, to, 1))).contains(problem));
    }
}

#[test]
fn one_stray_cell_does_not_turn_numbers_or_dates_into_categories() {
    for (cells, problem) in [
        (["1.5", "2", "about 3"], "row 2: expected a number, found \"about 3\"; to read"),
        (["1", "#DIV/0!", "3"], "row 1: expected a number, found \"#DIV/0!\"; to read"),
        (["$1.50", "€2.50", "$3.50"], "row 0: expected a number, found the text \"$1.50\"; to read"),
        (["10", "07", "30"], "row 1: expected a number, found the text \"07\"; to read"),
        (["2024-01-31", "2024-02-30", "2024-03-01"], "row 1: expected a date"),
        (["13/01/2024", "01/02/2024", "01/13/2024"], "row 2: expected a date"),
    ] {
        let rows =
            String::from_iter(cells.iter().zip(0..).map(|(cell, id)| format!("{id},{cell},Oslo,true,1\n")));
        let folder = people(&rows);
        let message = folder.message(folder.load_with(options(None, None)));
        assert!(message.starts_with(&format!("nodes.csv, column `age`, {problem}")), "{message}");
    }
}

#[test]
fn an_edge_list_numbers_its_nodes_whatever_the_order_of_its_rows() {
    let load = |rows: &str| {
        let folder = Folder::new().file("calls.csv", format!("to,a,from,b\n{rows}"));
        let roles = [("src", "from"), ("dst", "to"), ("features", "b"), ("features", "a")];
        let roles = roles.map(|(role, name)| (role, name.to_owned())).into();
        let edges = TableFile { path: folder.path().join("calls.csv"), roles, ..Default::default() };
        let options = ReadOptions { edge_features: true, ..Default::default() };
        Dataset::read_tables(
            &TableFiles { nodes: Vec::new(), edges: vec![edges], ..Default::default() },
            &options,
        )
        .unwrap()
    };
    let set = load("10,1,b,2\n9,3,007,4\n");
    assert_eq!(Vec::from_iter((0..4).map(|node| set.ids.get(node))), ["9", "10", "007", "b"]);
    assert_eq!(
        (&set.adjacency.sources[..], &set.edge_features.as_ref().unwrap().values[..]),
        (&[2, 3][..], &[4., 3., 2., 1.][..])
    );
    assert_eq!(load("9,3,007,4\n10,1,b,2\n").hash, set.hash);
}
