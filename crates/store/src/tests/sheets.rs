//! What typing and spreadsheets do to a table: other spellings, totals and serial dates.

use super::*;
use crate::table::Table;
use crate::{Level, Spellings, TextOptions, TransformSource};

fn towns(odd: &str) -> Folder {
    let rows = format!("id,town\n1,Zürich\n2,\"{odd}\"\n3,Zürich\n4,Zug\n");
    Folder::new().file("nodes.csv", rows).file("edges.csv", "src,dst\n1,2\n")
}

/// The hashes of the column as a feature, as a label and as a type.
fn uses(folder: &Folder, spellings: Option<Spellings>) -> [Result<String>; 3] {
    let load = |features| folder.load_with(ReadOptions { features, spellings, ..Default::default() });
    let plain = load(None).unwrap();
    [
        load(Some(names("town"))).map(|set| format!("{} {:?}", set.hash, set.transforms)),
        plain.classes(Level::Nodes, &names("town")).map(|labels| labels.hash()),
        plain.types(Level::Nodes, "town").map(|types| format!("{types:?}")),
    ]
}

#[test]
fn other_spellings_give_the_clean_result_or_name_the_key() {
    let read = |odd, spellings| uses(&towns(odd), spellings).map(Result::unwrap);
    let clean = read("Zürich", None);
    for same in ["Zu\u{308}rich", "Ｚüｒｉｃｈ", " Zürich\u{a0}", "Zürich\0"] {
        assert_eq!([read(same, None), read(same, Some(Spellings::Keep))], [clean.clone(), clean.clone()]);
    }
    for doubtful in ["ZÜRICH", "Zurich", "Zürich."] {
        let folder = towns(doubtful);
        for message in uses(&folder, None).map(|result| folder.message(result)) {
            assert!(message.starts_with("nodes.csv, column `town`, row 1"), "{message}");
            assert!(message.contains("`dataset.spellings: merge`"), "{message}");
        }
        assert_eq!(read(doubtful, Some(Spellings::Merge)), clean);
        assert!(read(doubtful, Some(Spellings::Keep)).iter().zip(&clean).all(|(kept, clean)| kept != clean));
    }
}

#[test]
fn saved_categories_match_other_spellings_and_ids_never_do() {
    let fit = ReadOptions { features: Some(names("town")), ..Default::default() };
    let trained = towns("Zürich").load_with(fit).unwrap();
    let apply = |spellings| {
        let encode = TransformSource::Apply(trained.transforms.clone());
        towns("ZURICH").load_with(ReadOptions { encode, spellings, ..Default::default() }).unwrap()
    };
    assert_eq!(apply(None).features, trained.features);
    assert_eq!(apply(Some(Spellings::Keep)).unseen_categories, [("town".into(), 1)]);

    let ids = Folder::new().file("edges.csv", "src,dst\né,e\u{301}\nE,e\ne.,ｅ\n");
    let options = ReadOptions { spellings: Some(Spellings::Merge), ..Default::default() };
    assert_eq!(ids.load_with(options).unwrap().ids.len(), 6);
}

#[test]
fn a_last_row_is_skipped_only_if_its_sum_shows_it_to_be_totals() {
    let open = |rows: &str, totals| {
        let folder = Folder::new().file("t.csv", format!("id,size,town\n1,2.5,a\n2,4,b\n{rows}"));
        match Table::open(&folder.path().join("t.csv"), &TextOptions { totals, ..Default::default() }) {
            Ok(table) => {
                format!("{} {}", table.column("size").unwrap().len(), table.schema.field(0).data_type())
            }
            failure => folder.message(failure),
        }
    };
    assert_eq!(open("Total,6.5,\n\n", None), "2 Int64");
    assert_eq!(open("Total,6.5,\n", Some(false)), "3 Utf8");
    assert_eq!(open("Total,6.5,\n3,1,c\n", None), "4 Utf8");
    assert_eq!(open("Total,6.5,Paris\n", None), "3 Utf8");
    assert!(open("TOTAL:,7,\n", None).contains("`totals: true`"));
    assert_eq!(open("All of them,7,\n", Some(true)), "2 Int64");

    // A part's last row is data if another part follows.
    let parts =
        Folder::new().file("part-0.csv", "id,size\na,1\nsum,1\n").file("part-1.csv", "id,size\nb,3\nSum,5\n");
    assert_eq!(Table::open(parts.path(), &TextOptions::default()).unwrap().column("id").unwrap().len(), 3);
}

#[test]
fn serial_numbers_under_a_dates_name_are_dates() {
    let load = |name: &str, [one, other]: [&str; 2], encode| {
        let nodes = format!("id,{name}\n1,{one}\n2,{other}\n");
        let folder = Folder::new().file("nodes.csv", nodes).file("edges.csv", "src,dst\n");
        folder.load_with(ReadOptions { features: Some(names(name)), encode, ..Default::default() }).unwrap()
    };
    let (dates, serials) = (["2024-01-31", "2000-01-01 12:00"], ["45322", "36526.5"]);
    for name in ["joined", "Order-Date", "orderDate", "closed_at"] {
        assert_eq!(
            load(name, serials, TransformSource::default()).hash,
            load(name, dates, TransformSource::default()).hash
        );
    }
    assert_eq!(dense_features(&load("salary", serials, TransformSource::default())), [45_322.0, 36_526.5]);
    assert_eq!(
        dense_features(&load("born", ["1984", "２００１"], TransformSource::default())),
        [1984.0, 2001.0]
    );
    let trained = load("x", dates, TransformSource::default());
    assert_eq!(load("x", serials, TransformSource::Apply(trained.transforms)).features, trained.features);
}
