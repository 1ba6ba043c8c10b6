//! Text tables as people save them.

use std::fs;
use std::io::Write;

use flate2::write::GzEncoder;

use super::*;
use crate::Level;
use crate::random::Rng;
use crate::table::Table;
use crate::table::value::CellValue;
use crate::{DecimalMark, Delimiter, TextOptions};

const NODES: &str =
    "id,size,member,label,split\nZoë,1234.5,true,a,train\n007,-2.25,false,b,test\n7,3,true,,\n";
const EDGES: &str = "src,dst\nZoë,007\n7,Zoë\n007,7\n";

impl Folder {
    pub(super) fn file(self, name: &str, bytes: impl AsRef<[u8]>) -> Self {
        let path = self.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, bytes).unwrap();
        self
    }
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Default::default());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// All that a run would see of a folder.
fn content(folder: &Folder) -> Result<String> {
    let set = folder.load_with(ReadOptions { features: Some(names("size member")), ..Default::default() })?;
    let labels = set.classes(Level::Nodes, &names("label"))?;
    Ok(format!("{} {} {:?}", set.hash, labels.hash(), set.stored_split(Level::Nodes, "split", &labels)?))
}

/// A table's names and then its rows, with `|` between cells.
fn shown(bytes: impl AsRef<[u8]>, options: &TextOptions) -> String {
    let folder = Folder::new().file("t", bytes);
    let lines = Table::open(&folder.path().join("t"), options).and_then(|table| {
        let columns = table.names().iter().map(|name| table.column(name)).collect::<Result<Vec<_>>>()?;
        let row = |row| {
            columns.iter().map(|column| CellValue::at(column, row).bare()).collect::<Vec<_>>().join("|")
        };
        Ok([table.names().join("|")].into_iter().chain((0..table.rows()).map(row)).collect::<Vec<_>>())
    });
    match lines {
        Ok(lines) => lines.join(" / "),
        failure => folder.message(failure),
    }
}

#[test]
fn every_way_of_saving_gives_the_clean_files_result() {
    fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
        text.encode_utf16().flat_map(bytes).collect()
    }
    fn cells(text: &str, change: fn(&str) -> String) -> Vec<u8> {
        let line = |line: &str| line.split(',').map(change).collect::<Vec<_>>().join(",") + "\n";
        text.lines().map(line).collect::<String>().into()
    }
    type Save = fn(&str) -> Vec<u8>;
    let ways: &[(&str, Save)] = &[
        ("mark", |text| format!("\u{feff}{text}").into()),
        ("utf-16", |text| utf16(&format!("\u{feff}{text}"), u16::to_le_bytes)),
        ("utf-16 big-endian", |text| utf16(&format!("\u{feff}{text}"), u16::to_be_bytes)),
        ("utf-16 unmarked, tabs", |text| utf16(&text.replace(',', "\t"), u16::to_le_bytes)),
        ("windows-1252", |text| text.chars().map(|letter| letter as u8).collect()),
        ("gzip", |text| gzip(text.as_bytes())),
        ("semicolons", |text| text.replace(',', ";").into()),
        ("bars", |text| text.replace(',', "|").into()),
        ("sep line", |text| format!("sep=;\r\n{}", text.replace(',', ";")).into()),
        ("decimal commas", |text| text.replace(',', ";").replace('.', ",").into()),
        ("thousands points", |text| text.replace(',', ";").replace('.', ",").replace("1234", "1.234").into()),
        ("thousands commas", |text| text.replace("1234.5", "\"1,234.5\"").into()),
        ("crlf", |text| text.replace('\n', "\r\n").into()),
        ("cr", |text| text.replace('\n', "\r").into()),
        ("no last line end", |text| text.trim_end().into()),
        ("blank rows", |text| format!("\n{},,\n", text.replace('\n', "\n  \n\n")).into()),
        ("comments", |text| format!("# a, \"b\n#c\n{}", text.replace('\n', "\n# note\n")).into()),
        ("title", |text| format!("Our members, 2024, by size\n\n{text}").into()),
        ("padded title", |text| {
            format!("Members{}\n{text}", ",".repeat(text.lines().next().unwrap().matches(',').count())).into()
        }),
        ("export details", |text| format!("Exported,2024-01-05\nRows,3\n\n{text}").into()),
        ("header case", |text| {
            text.split_once('\n').map(|(top, rest)| format!("{}\n{rest}", top.to_uppercase())).unwrap().into()
        }),
        ("value case", |text| text.replace("train", "Train").replace("true", "TRUE").into()),
        ("quotes", |text| cells(text, |cell| format!("\"{cell}\""))),
        ("spaces", |text| cells(text, |cell| format!(" {cell} "))),
        ("last delimiter", |text| text.replace('\n', ",\n").into()),
        ("R's gaps", |text| text.replace(",,\n", ",NA,NA\n").into()),
    ];
    let saved =
        |save: Save| content(&Folder::new().file("nodes.csv", save(NODES)).file("Edges.CSV", save(EDGES)));
    let clean = saved(|text| text.into()).unwrap();
    for (way, save) in ways {
        assert_eq!(saved(*save).map_err(|error| error.to_string()).as_ref(), Ok(&clean), "{way}");
    }

    let objects = r#"{"id": "Zo\u00eb", "size": 1234.5, "member": true, "label": "a", "split": "train"}
        {"split": "test", "id": "007", "size": -2.25, "member": false, "label": "b", "more": {"a": ["}"]}}

        {"id": 7, "size": 3, "member": true, "label": null}"#;
    let folder = Folder::new()
        .file("nodes.jsonl.gz", gzip(objects.as_bytes()))
        .file("edges/part-2.csv", "src,dst\nZoë,007\n")
        .file("edges/part-10.csv.gz", gzip("dst,src\nZoë,7\n7,007\n".as_bytes()))
        .file("edges/part-11.csv", "")
        .file("edges/_SUCCESS", "");
    assert_eq!(content(&folder).unwrap(), clean);
}

#[test]
fn ids_keep_their_text() {
    let ids =
        ["007", "7", "1.10", "1.1", "NA", "9007199254740993", "123456789012345678901234567890123456789012"];
    let nodes = format!("id\n{}\n", ids.join("\n"));
    let set = Folder::new()
        .file("nodes.csv", nodes)
        .file("edges.txt", "7 1.10\n9007199254740993 1.1\n")
        .load()
        .unwrap();
    assert_eq!(Vec::from_iter((0..7).map(|row| set.ids.get(row))), ids);
    assert_eq!((set.adjacency.of(2), set.adjacency.of(3)), (&[1][..], &[5][..]));
}

#[test]
fn layouts_are_worked_out_or_refused_with_the_key_that_settles_them() {
    for (text, expected) in [
        ("1 2\n3\t 4\n", "column_1|column_2 / 1|2 / 3|4"),
        ("# Graph\n# FromNodeId\tToNodeId\n0\t1\n", "FromNodeId|ToNodeId / 0|1"),
        ("#a,#b\n#b,#c\n", "column_1|column_2 / #a|#b / #b|#c"),
        ("who,whom\nu1,u2\n", "who|whom / u1|u2"),
        (",u,i\n0,1,2\n", "column_1|u|i / 0|1|2"),
        ("\"id\" \"x\"\n\"1\" \"a b\" 2\n\"2\" \"c\" 3\n", "column_1|id|x / 1|a b|2 / 2|c|3"),
        ("id\nNew York\nSan Diego\n", "id / New York / San Diego"),
        ("id,x\n\"a\"\"\nb\",\"Al\" Y\n", "id|x / a\"\nb|\"Al\" Y"),
        ("id;x;y\n1;1,234;0,5\n", "id|x|y / 1|1.234|0.5"),
        ("id;x\n1;1.234\n2;5\n", "id|x / 1|1.234 / 2|5"),
        (
            "ada,bob\neve,dan\n",
            "t, line 1: this row may name the columns or hold data; set `header: true` or `header: false`",
        ),
        ("id,x\r\n1,2\r\n\r\n3", "t, line 4: expected 2 cells, found 1; is the row cut short?"),
        (
            "1,2,3\n4,5\n6,7\n",
            "t, line 1: expected 2 cells, found 3; a cell that holds the delimiter needs quotes",
        ),
        (
            "id,x\n1,2,3\n4,5,6\n",
            "t, line 2: expected 2 cells, found 3; a cell that holds the delimiter needs quotes",
        ),
        (
            "id,x\n1,\"2\n",
            "t, line 2: a quote opens here and never closes; if quotes are ordinary characters in this file, set `quotes: false`",
        ),
        ("{\"a\": 1, \"a\": 2}", "t, line 1: the key `a` is written twice"),
        (
            "{\"a\": 1}\n{\"a\": 1",
            "t, line 2: expected `,`, found the line's end; JSON Lines has one whole object on each line",
        ),
        ("\n", "t: the file has no rows"),
    ] {
        assert_eq!(shown(text, &TextOptions::default()), expected, "{text}");
    }
    let cyrillic = b"junk\n//x\n\xcc\xee\xf1\xea\xe2\xe0:1,234\n";
    assert!(shown(cyrillic, &TextOptions::default()).starts_with("t, line 3: the byte 0xcc is not UTF-8"));
    let options = TextOptions {
        delimiter: Some(Delimiter::Byte(b':')),
        names: Some(names("city size")),
        encoding: Some("cp1251".into()),
        decimal: Some(DecimalMark::Point),
        comment: Some("//".into()),
        skip: 1,
        ..Default::default()
    };
    assert_eq!(shown(cyrillic, &options), "city|size / Москва|1234.0");
}

#[test]
fn input_past_a_limit_or_cut_short_is_refused() {
    let refusal = |bytes: &[u8]| shown(bytes, &TextOptions::default());
    let long = format!("id,x\n1,\"{}", "a\n".repeat(9 << 20));
    assert_eq!(refusal(long.as_bytes()), "t, line 2: a row may take at most 16 MiB; is a quote left open?");
    let deep = format!("{{\"a\": {}", "[".repeat(1000));
    assert_eq!(refusal(deep.as_bytes()), "t, line 1: a value may nest at most 32 deep");
    assert_eq!(
        refusal("1,".repeat(100_001).as_bytes()),
        "t, line 1: a table may have at most 100000 columns"
    );
    let packed = gzip(EDGES.as_bytes());
    for length in 2..packed.len() {
        assert!(refusal(&packed[..length]).starts_with("t: cannot be read: "), "cut at {length}");
    }
}

#[test]
fn any_cells_come_back_as_they_were_written() {
    const PIECES: [&str; 12] = ["a", "é", "語", "7", " ", ",", ";", "\t", "\"", "\n", "\r\n", "# "];
    for seed in 0..60 {
        let mut rng = Rng::keyed(&[seed]);
        let mut pick = |count: usize| rng.below(count as _) as usize;
        let (delimiter, end) = ([",", ";", "\t"][pick(3)], ["\n", "\r\n", "\r"][pick(3)]);
        let mut rows = vec![names("src dst label")];
        for _ in 0..1 + pick(400) {
            let cell = |_| (0..pick(6)).map(|_| PIECES[pick(12)]).chain(["x"]).collect::<String>();
            rows.push((0..3).map(cell).collect());
        }
        let written = |cell: &String| match cell.chars().all(char::is_alphanumeric) {
            true => cell.clone(),
            false => format!("\"{}\"", cell.replace('"', "\"\"")),
        };
        let text: String =
            rows.iter().map(|row| Vec::from_iter(row.iter().map(written)).join(delimiter) + end).collect();
        let bytes = if seed % 2 == 0 { gzip(text.as_bytes()) } else { text.into() };
        let expected = Vec::from_iter(rows.iter().map(|row| row.join("|"))).join(" / ");
        assert_eq!(shown(bytes, &TextOptions::default()), expected, "seed {seed}");
    }
}
