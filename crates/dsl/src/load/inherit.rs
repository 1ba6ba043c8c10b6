//! Follows `extends` and `imports`, and joins the files into one tree.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use super::overrides::conflicting_sources;
use super::paths::anchor;
use super::structure::mismatch;
use crate::diagnostic::{Diagnostic, SourceTexts, Span, TextOrigin, quoted};
use crate::schema::shape::{SPEC, ValueSchema};
use crate::yaml::{self, MAX_BYTES, YamlEntry, YamlNode, YamlValue};

pub const KEYS: [&str; 2] = ["extends", "imports"];
const MAX_FILES: usize = 64;

/// Follows `extends` and `imports`. `None` if a file could not be read, since what it lacks would show as further
/// mistakes.
pub fn resolve(
    tree: YamlNode,
    folder: &Path,
    sources: &mut SourceTexts,
    mistakes: &mut Vec<Diagnostic>,
) -> Option<YamlNode> {
    let shown = Path::new(&sources.name).parent().unwrap_or(Path::new("")).to_owned();
    let mut reader = IncludeResolver { sources, mistakes, open: Vec::new() };
    reader.spec(tree, &BaseFolder { actual: folder.into(), shown })
}

/// The folder that a file's relative paths start from, and the form in which messages show it.
struct BaseFolder {
    actual: PathBuf,
    shown: PathBuf,
}

/// Reads the files that a spec extends and imports.
struct IncludeResolver<'a> {
    sources: &'a mut SourceTexts,
    mistakes: &'a mut Vec<Diagnostic>,
    /// The files that lead to the one being read.
    open: Vec<PathBuf>,
}

/// A layer, and the file that defines it.
type ImportedLayer = (PathBuf, YamlEntry);

impl IncludeResolver<'_> {
    fn spec(&mut self, mut tree: YamlNode, folder: &BaseFolder) -> Option<YamlNode> {
        anchor(&mut tree, &folder.actual);
        let mut imported = Vec::new();
        self.import_all(&mut tree, folder, &mut imported)?;
        let mut joined = YamlNode { value: YamlValue::Map(Vec::new()), span: tree.span };
        let bases = self.take_paths(&mut tree, "extends")?;
        if bases.is_empty() && imported.is_empty() {
            return Some(tree);
        }
        for (path, span) in bases {
            let base = self.within(&path, span, folder, |reader, base, folder| reader.spec(base, folder))?;
            merge(&mut joined, base, &SPEC, "");
        }
        if let Some(key_span) = imported.first().map(|(_, layer)| layer.key_span) {
            let layers = YamlValue::Map(imported.into_iter().map(|(_, layer)| layer).collect());
            let entry = YamlEntry {
                key: "layers".into(),
                key_span,
                node: YamlNode { value: layers, span: key_span },
            };
            merge(&mut joined, YamlNode { value: YamlValue::Map(vec![entry]), span: key_span }, &SPEC, "");
        }
        merge(&mut joined, tree, &SPEC, "");
        Some(joined)
    }

    fn import_all(
        &mut self,
        tree: &mut YamlNode,
        folder: &BaseFolder,
        imported: &mut Vec<ImportedLayer>,
    ) -> Option<()> {
        for (path, span) in self.take_paths(tree, "imports")? {
            self.within(&path, span, folder, |reader, mut file, folder| {
                reader.import_all(&mut file, folder, imported)?;
                let home = reader.open.last()?.clone();
                for layer in reader.layers_of(file, Path::new(&path), span)? {
                    match imported.iter().find(|(_, other)| other.key == layer.key) {
                        None => imported.push((home.clone(), layer)),
                        Some((other_home, _)) if *other_home == home => {}
                        Some((_, other)) => reader.mistakes.push(
                            Diagnostic::new(span, format!("two imports define {}", quoted(&layer.key)))
                                .with_note(other.key_span, "first here")
                                .with_help("rename one of them"),
                        ),
                    }
                }
                Some(())
            })?;
        }
        Some(())
    }

    /// The layers that a file defines: one, named as the file is, or several under `layers`.
    fn layers_of(&mut self, file: YamlNode, path: &Path, span: Span) -> Option<Vec<YamlEntry>> {
        if file.entry("forward").is_some() {
            let key = path.file_stem().unwrap_or_default().to_string_lossy().into();
            return Some(vec![YamlEntry { key, key_span: span, node: file }]);
        }
        let is_stray =
            |entry: &&YamlEntry| entry.key != "layers" || !matches!(entry.node.value, YamlValue::Map(_));
        if let Some(stray) = file.entries().iter().find(is_stray) {
            let message = format!("a layer file cannot have this {}", quoted(&stray.key));
            let help =
                "it holds one layer with its `forward`, or a mapping `layers`; a spec goes under `extends`";
            self.mistakes.push(Diagnostic::new(stray.key_span, message).with_help(help));
            return None;
        }
        Some(file.get("layers").map_or(&[][..], YamlNode::entries).to_vec())
    }

    /// Removes `key` from the tree, and gives the paths under it.
    fn take_paths(&mut self, tree: &mut YamlNode, key: &str) -> Option<Vec<(String, Span)>> {
        let (Some(entry), YamlValue::Map(entries)) = (tree.entry(key).cloned(), &mut tree.value) else {
            return Some(Vec::new());
        };
        entries.retain(|entry| entry.key != key);
        let items = match &entry.node.value {
            YamlValue::Null => &[],
            YamlValue::List(items) => items.as_slice(),
            _ => std::slice::from_ref(&entry.node),
        };
        let path = |item: &YamlNode| {
            let span = if item.is_null() { entry.key_span } else { item.span };
            let path = item.text().map(|text| (text.to_owned(), span));
            path.ok_or_else(|| mismatch(item, span, &quoted(key), "a path, or a list of paths"))
        };
        items.iter().map(path).collect::<Result<_, _>>().map_err(|mistake| self.mistakes.push(mistake)).ok()
    }

    /// Reads the file at `path`, and hands its tree and its folder to `work`.
    fn within<T>(
        &mut self,
        path: &str,
        span: Span,
        folder: &BaseFolder,
        work: impl FnOnce(&mut Self, YamlNode, &BaseFolder) -> Option<T>,
    ) -> Option<T> {
        let (actual, shown) = (folder.actual.join(path), folder.shown.join(path));
        let name = shown.display().to_string();
        let read = self.read(&actual).map_err(|cause| format!("cannot read {name}: {cause}"));
        let (identity, text) = read.map_err(|it| self.mistakes.push(Diagnostic::new(span, it))).ok()?;
        let source = TextOrigin::File(self.sources.files.len() as u32);
        self.sources.files.push((name.clone(), text));
        let tree = yaml::read(self.sources.text(source), 0, source, self.mistakes)?;
        if !matches!(tree.value, YamlValue::Map(_)) {
            self.mistakes.push(mismatch(&tree, span, &name, "a mapping"));
            return None;
        }
        let parent = |path: &Path| path.parent().unwrap_or(path).to_owned();
        self.open.push(identity);
        let result = work(self, tree, &BaseFolder { actual: parent(&actual), shown: parent(&shown) });
        self.open.pop();
        result
    }

    fn read(&self, path: &Path) -> io::Result<(PathBuf, String)> {
        let refuse = |cause: String| Err(io::Error::other(cause));
        let identity = fs::canonicalize(path)?;
        if self.open.contains(&identity) {
            return refuse("it leads back to itself".into());
        }
        if self.sources.files.len() == MAX_FILES {
            return refuse(format!("a spec may extend and import at most {MAX_FILES} files"));
        }
        if !fs::metadata(path)?.is_file() {
            return refuse("it is not a file".into());
        }
        let used: usize = self.sources.files.iter().map(|(_, text)| text.len()).sum();
        let mut bytes = Vec::new();
        File::open(path)?.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes)?;
        if used + bytes.len() > MAX_BYTES {
            return refuse(format!("a spec's other files may have {} MiB in all", MAX_BYTES >> 20));
        }
        match crate::decode_text(&bytes) {
            Some(text) => Ok((identity, text)),
            None => refuse("it is not UTF-8 or UTF-16 text".into()),
        }
    }
}

/// Merges `over` into `base`. Mappings are joined key by key, `null` removes a key, and all else is replaced.
fn merge(base: &mut YamlNode, over: YamlNode, shape: &ValueSchema, key: &str) {
    let same_alternative = over.entries().iter().all(|entry| base.entry(&entry.key).is_some());
    let joins = shape.map_value().is_some() || shape.fields().next().is_some();
    let (entries, overlay) = match (&mut base.value, over.value) {
        (YamlValue::Map(entries), YamlValue::Map(overlay))
            if joins && (same_alternative || !shape.is_one_of()) =>
        {
            (entries, overlay)
        }
        (YamlValue::Map(_), YamlValue::Empty) => return,
        (_, value) => return *base = YamlNode { value, span: over.span },
    };
    if key == "dataset" {
        let given = overlay.iter().filter(|entry| !entry.node.is_null());
        let conflicts: Vec<&str> = given.flat_map(|entry| conflicting_sources(&entry.key)).collect();
        entries.retain(|entry| !conflicts.contains(&entry.key.as_str()));
    }
    for entry in overlay {
        let Some(at) = entries.iter().position(|old| old.key == entry.key) else {
            entries.push(entry);
            continue;
        };
        match shape.field(&entry.key) {
            _ if matches!(entry.node.value, YamlValue::Null) && !shape.is_one_of() => {
                drop(entries.remove(at))
            }
            Some(field) => {
                entries[at].key_span = entry.key_span;
                merge(&mut entries[at].node, entry.node, &field.shape, &entry.key);
            }
            None => entries[at] = entry,
        }
    }
}
