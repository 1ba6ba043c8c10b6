//! Folders whose names hold a column.

use super::*;
use crate::table::Table;
use crate::table::value::CellValue;

fn column(folder: &Folder, name: &str) -> Vec<String> {
    let column = Table::open(folder.path(), &Default::default()).unwrap().column(name).unwrap();
    (0..column.len()).map(|row| CellValue::at(&column, row).to_string()).collect()
}

#[test]
fn each_key_becomes_a_column_of_its_own_type() {
    let folder = Folder::new()
        .file("year=10/town=__HIVE_DEFAULT_PARTITION__/part-0.csv", "id,x\nc,1\n")
        .file("year=9/town=S%C3%A3o%20Paulo%/part-0.csv", "id,x\na,1\nb,1\n")
        .file("_SUCCESS", "");
    assert_eq!(column(&folder, "id"), ["\"a\"", "\"b\"", "\"c\""]);
    assert_eq!(column(&folder, "year"), ["9", "9", "10"]);
    assert_eq!(column(&folder, "town"), ["\"São Paulo%\"", "\"São Paulo%\"", "null"]);

    let stored = Folder::new().file("x=01/data_0.csv", "id,x\na,1\n");
    assert_eq!(column(&stored, "x"), ["1"]);
}

#[test]
fn folders_that_are_no_partitions_are_refused() {
    let deep = format!("{}part.csv", "k=1/".repeat(17));
    for (other, problem) in [
        ("old/part.csv", "only partitions"),
        ("month=1/part.csv", "keys are not those of"),
        (&deep, "16 deep"),
    ] {
        let folder = Folder::new().file("year=1/part.csv", "id,x\na,1\n").file(other, "id,x\nb,1\n");
        let message = folder.message(Table::open(folder.path(), &Default::default()));
        assert!(message.contains(problem), "{message}");
    }
}
