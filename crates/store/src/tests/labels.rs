//! Labels, stored splits and predictions.

use arrow_array::BooleanArray;

use super::*;
use crate::table::Table;
use crate::table::numbers::ListCells;
use crate::{LabelValues, Labels, Level, Split};

fn classes(column: ArrayRef) -> (Vec<Option<u32>>, Vec<String>) {
    let folder = Folder::of_nodes(column.len() as i64, &[("y", column)]);
    let Labels { known, values } = folder.load().unwrap().classes(Level::Nodes, &names("y")).unwrap();
    let LabelValues::Classes { of, names } = values else { panic!("expected classes") };
    let of = of.iter().zip(known).map(|(&class, known)| known.then_some(class));
    (of.collect(), (0..names.len()).map(|class| names.get(class)).collect())
}

#[test]
fn classes_are_numbered_in_sorted_order() {
    let of = vec![Some(1), None, Some(0), Some(1)];
    assert_eq!(classes(texts("dog - cat dog")), (of.clone(), names("cat dog")));
    assert_eq!(classes(ints([Some(10), None, Some(-1), Some(10)])), (of.clone(), names("-1 10")));
    assert_eq!(classes(floats([Some(10.0), None, Some(9.0), Some(10.0)])), (of.clone(), names("9 10")));
    let flags = BooleanArray::from(vec![Some(true), None, Some(false), Some(true)]);
    assert_eq!(classes(Arc::new(flags)), (of, names("false true")));
}

#[test]
fn lists_and_several_columns_make_rows_of_labels() {
    let columns = [
        ("pair", lists(&[&[], &[1.0, 0.0], &[0.0, 1.0]])),
        ("flag", ints([None, Some(1), Some(0)])),
        ("real", floats([1.0, 0.5, 0.0])),
        ("none", ints([None; 3])),
    ];
    let folder = Folder::of_nodes(3, &columns);
    let set = folder.load().unwrap();
    let labels = set.classes(Level::Nodes, &names("pair flag")).unwrap();
    assert_eq!((&labels.known[..], labels.width()), (&[false, true, true][..], 3));
    let expected = [0.0, 0.0, 0.0, 1.0, 0.0, 1.0, 0.0, 1.0, 0.0];
    assert!(matches!(&labels.values, LabelValues::MultiLabel { values, .. } if values == &expected));
    assert_ne!(labels.hash(), set.classes(Level::Nodes, &names("flag pair")).unwrap().hash());

    let error = |columns| folder.message(set.classes(Level::Nodes, &names(columns)));
    assert!(error("real").starts_with("nodes.parquet, column `real`, row 1 (id 1): expected a class"));
    assert!(error("real real").ends_with("row 1 (id 1): a multi-label task takes only 0 and 1, found 0.5"));
    assert!(error("flag real").contains("`flag`, row 0 (id 0): null, but the row has other labels"));
    assert!(error("none").ends_with("every label is null"));
    assert!(folder.message(set.numbers(Level::Graphs, &names("real"))).contains("needs a graphs table"));
}

#[test]
fn a_stored_split_takes_any_case_and_needs_labels() {
    let columns = [
        ("y", ints([Some(0), Some(0), Some(0), Some(0), None])),
        ("split", texts("TEST Validation train valid -")),
        ("all", texts("test val train val train")),
    ];
    let folder = Folder::of_nodes(5, &columns);
    let set = folder.load().unwrap();
    let labels = set.classes(Level::Nodes, &names("y")).unwrap();
    let split = |column| set.stored_split(Level::Nodes, column, &labels);
    assert_eq!(split("split").unwrap(), Split { train: vec![2], val: vec![1, 3], test: vec![0] });
    assert_eq!(
        folder.message(split("all")),
        "nodes.parquet, column `all`, row 4 (id 4): the row is in `train` but has no label"
    );
}

#[test]
fn predictions_carry_the_original_ids_and_classes() {
    let nodes = [
        ("id", texts("z a m")),
        ("y", texts("no yes -")),
        ("pair", lists(&[&[0.0, 1.0][..]; 3])),
        ("n", ints(0..3)),
    ];
    let folder = Folder::of_nodes(0, &[]).with("nodes", &nodes);
    let set = folder.load().unwrap();
    let path = folder.path().join("out.parquet");
    let written = |labels: Result<Labels>, outputs: &[f32]| {
        set.id_table(Level::Nodes)
            .unwrap()
            .with_outputs(&labels.unwrap(), outputs)
            .unwrap()
            .write_parquet(&path)
            .unwrap();
        let table = Table::require(folder.path(), "out").unwrap();
        ["id", "output", "prediction"].map(|name| table.column(name).unwrap())
    };
    let numbers = |column: &ArrayRef| {
        let runs = ListCells::new(column);
        let mut values = vec![0.0; 3 * runs.width()];
        values.chunks_mut(runs.width()).enumerate().for_each(|(row, out)| runs.read(row, out).unwrap());
        (runs.is_list, values)
    };
    let outputs = [-1.0, 2.0, 0.0, 0.0, 3.0, 4.0];
    let [id, output, prediction] = written(set.classes(Level::Nodes, &names("y")), &outputs);
    assert_eq!([id, prediction], [texts("z a m"), texts("yes no yes")]);
    assert_eq!(numbers(&output), (true, outputs.to_vec()));
    let [.., flags] = written(set.classes(Level::Nodes, &names("pair")), &outputs);
    assert_eq!(numbers(&flags), (true, vec![0.0, 1.0, 0.0, 0.0, 1.0, 1.0]));
    let [.., number] = written(set.numbers(Level::Nodes, &names("n")), &outputs[..3]);
    assert_eq!(numbers(&number), (false, outputs[..3].to_vec()));
}
