//! Imports of small sources, read back as text.

mod archives;
mod formats;
mod properties;
mod published;

use std::fs;
use std::path::{Path, PathBuf};

use super::{ImportManifest, ImportOptions, import};
use crate::Result;
use crate::table::Table;
use crate::table::numbers::ListCells;
use crate::table::value::CellValue;

/// Files by name, each with its text.
type Texts<'a> = &'a [(&'a str, &'a str)];

/// A folder `in` to import, beside `out`.
struct Case(tempfile::TempDir);

impl Case {
    fn new(files: Texts) -> Self {
        let case = Self(tempfile::tempdir().unwrap());
        files.iter().for_each(|(name, text)| case.write(name, text.as_bytes()));
        case
    }

    /// A copy of what `make_imports.py` wrote.
    fn fixture(name: &str) -> Self {
        let (case, source) =
            (Self::new(&[]), Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/fixtures/import"));
        for file in files_in(&source.join(name)) {
            case.write(file.strip_prefix(&source).unwrap().to_str().unwrap(), &fs::read(&file).unwrap());
        }
        case
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, bytes: &[u8]) {
        let path = self.path("in").join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, bytes).unwrap();
    }

    fn try_import(&self, options: &ImportOptions) -> Result<ImportManifest> {
        let _ = fs::remove_dir_all(self.path("out"));
        import(&self.path("in"), &self.path("out"), options)
    }

    /// Imports, and checks that the result loads.
    #[track_caller]
    fn imported(self) -> Self {
        self.try_import(&ImportOptions::default()).unwrap();
        crate::info(&self.path("out")).unwrap();
        self
    }

    /// The message, with paths relative to the source. Nothing may be left behind.
    #[track_caller]
    fn refusal(&self) -> String {
        let message = self.try_import(&ImportOptions::default()).unwrap_err().to_string();
        assert_eq!(self.0.path().read_dir().unwrap().count(), 1);
        message.replace(&self.path("in").join("").display().to_string(), "")
    }

    /// The names and then each row, with `|` between them and `-` for null.
    fn table(&self, name: &str) -> String {
        let table = Table::require(&self.path("out"), name).unwrap();
        let columns: Vec<_> = table.names().iter().map(|name| table.column(name).unwrap()).collect();
        let cell = |column, row| match ListCells::new(column) {
            runs if runs.is_null(row) => "-".into(),
            runs if runs.is_list => {
                let mut values = vec![0.0; runs.width()];
                runs.read(row, &mut values).unwrap();
                Vec::from_iter(values.iter().map(f32::to_string)).join(",")
            }
            _ => CellValue::at(column, row).whole().bare(),
        };
        let rows = (0..table.rows())
            .map(|row| Vec::from_iter(columns.iter().map(|column| cell(column, row))).join(" "));
        Vec::from_iter([table.names().join(" ")].into_iter().chain(rows)).join("|")
    }
}

/// A file, or the files below a folder, sorted.
fn files_in(path: &Path) -> Vec<PathBuf> {
    let Ok(entries) = path.read_dir() else { return vec![path.into()] };
    let mut files: Vec<_> = entries.flat_map(|entry| files_in(&entry.unwrap().path())).collect();
    files.sort();
    files
}
