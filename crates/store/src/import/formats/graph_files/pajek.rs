//! Pajek's networks and projects. Vertices count from 1, arcs are directed, and edges are not.

use std::path::Path;

use super::unescaped;
use crate::error::Result;
use crate::import::attributed::{
    AttributeRecord, AttributeValue, AttributedGraph, DRAWING, GraphFileText, ParseResult,
};
use crate::import::files::SourceFiles;
use crate::import::job::ImportJob;
use crate::table::formats::split_name;
use crate::table::value::CellValue;

/// The limit on the vertex count that a file declares: a fixed number, plus a number for each byte of the file.
const VERTICES: (usize, usize) = (1 << 20, 4);
const SHAPES: [&str; 9] =
    ["ellipse", "box", "diamond", "triangle", "cross", "empty", "house", "man", "woman"];
/// The options of vertices and lines that only say how they are drawn.
const DRAWING_KEYS: [&str; 29] = [
    "s_size", "x_fact", "y_fact", "phi", "r", "q", "ic", "bc", "bw", "lc", "la", "lr", "lphi", "fos", "font",
    "w", "c", "p", "s", "a", "ap", "l", "lp", "h1", "h2", "a1", "a2", "k1", "k2",
];

pub fn starts(head: &str) -> bool {
    let first = head.lines().map(str::trim).find(|line| !line.is_empty() && !line.starts_with('%'));
    let word = first.and_then(|line| line.split_whitespace().next()).unwrap_or_default();
    ["*vertices", "*network"].iter().any(|known| word.eq_ignore_ascii_case(known))
}

/// The section of a Pajek file that is being read.
enum PajekSection {
    None,
    Vertices,
    Lines {
        is_directed: bool,
    },
    Lists {
        is_directed: bool,
    },
    /// An adjacency matrix, with the number of cells that have been read.
    Matrix(usize),
    /// A partition or a vector, with the number of vertices whose value has been read.
    Values(String, usize),
    Skipped,
}

/// The state of reading a Pajek file.
struct PajekParser<'a> {
    graph: AttributedGraph,
    section: PajekSection,
    /// How many vertices are declared, and how many of them are of the first mode in a two-mode network.
    vertices: Option<(usize, Option<usize>)>,
    /// The attributes of the vertices, held until their section ends.
    records: Vec<Option<AttributeRecord>>,
    relation: Option<String>,
    has_lines: bool,
    most_vertices: usize,
    job: &'a ImportJob,
}

pub fn import(path: &Path, files: &SourceFiles, job: &ImportJob) -> Result<()> {
    let document = GraphFileText::read(path, job)?;
    let mut parser = PajekParser {
        graph: AttributedGraph::new(job)?,
        section: PajekSection::None,
        vertices: None,
        records: Vec::new(),
        relation: None,
        has_lines: false,
        most_vertices: VERTICES.0 + VERTICES.1 * document.text.len(),
        job,
    };
    parser.read(&document)?;
    if !parser.has_lines {
        return Err(document.error("it has no `*Edges`, `*Arcs` or `*Matrix`; is it cut short?"));
    }
    for name in &files.names {
        let (stem, extension) = split_name(Path::new(name));
        let column = match extension.as_str() {
            "clu" if stem == split_name(path).0 => "partition".into(),
            "vec" if stem == split_name(path).0 => "vector".into(),
            "clu" | "vec" => stem,
            _ => continue,
        };
        parser.section = PajekSection::Values(column, 0);
        parser.read(&GraphFileText::read(&files.path(name), job)?)?;
    }
    parser.graph.name_by("name");
    parser.graph.write(&document, job)
}

impl PajekParser<'_> {
    fn read(&mut self, document: &GraphFileText) -> Result<()> {
        for (number, line) in document.text.lines().map(str::trim).enumerate() {
            let step = match line.chars().next() {
                None | Some('%') => Ok(()),
                Some('*') => self.heading(line),
                Some(_) => words(line).and_then(|words| self.line(&words)),
            };
            step.map_err(|problem| document.error_in(number, problem))?;
        }
        self.end_section().map_err(|problem| document.error(problem))
    }

    fn count(&self) -> usize {
        self.vertices.map_or(0, |vertices| vertices.0)
    }

    /// The adjacency matrix's row count, its column count, and the vertex that its first column stands for.
    fn matrix_shape(&self) -> [usize; 3] {
        match self.vertices {
            Some((all, Some(first))) => [first, all - first, first + 1],
            _ => [self.count(), self.count(), 1],
        }
    }

    fn heading(&mut self, line: &str) -> ParseResult {
        let words = words(line)?;
        let keyword = words[0].to_lowercase();
        // A partition repeats the count of the vertices.
        if keyword == "*vertices"
            && matches!(self.section, PajekSection::Values(_, 0) | PajekSection::Skipped)
        {
            return Ok(());
        }
        self.end_section()?;
        let is_directed = keyword.starts_with("*arcs");
        self.section = match keyword.as_str() {
            "*network" | "*vertices" if self.vertices.is_some() => {
                return Err("the file holds several networks; save each in a file of its own".into());
            }
            "*network" => PajekSection::None,
            "*vertices" => self.declare(&words[1..]).map(|()| PajekSection::Vertices)?,
            _ if self.vertices.is_none() => return Err("expected `*Vertices` first".into()),
            "*arcs" | "*edges" => PajekSection::Lines { is_directed },
            "*arcslist" | "*edgeslist" => PajekSection::Lists { is_directed },
            "*matrix" => PajekSection::Matrix(0),
            "*partition" | "*vector" => {
                let name = if words.len() > 1 { words[1..].join(" ") } else { keyword[1..].into() };
                PajekSection::Values(name.trim_end_matches(".clu").trim_end_matches(".vec").into(), 0)
            }
            "*permutation" | "*cluster" | "*hierarchy" | "*description" => {
                self.job.note(format!("left out the section {}", words[0]));
                PajekSection::Skipped
            }
            _ => return Err(format!("{} is not a section of a Pajek network", CellValue::Text(words[0]))),
        };
        if matches!(
            self.section,
            PajekSection::Lines { .. } | PajekSection::Lists { .. } | PajekSection::Matrix(_)
        ) {
            self.has_lines = true;
            // A section's heading may number and name a relation, as in `*Arcs :2 "likes"`.
            let number = words.get(1).and_then(|word| word.strip_prefix(':'));
            self.relation = number.map(|number| unescaped(words.get(2).copied().unwrap_or(number)));
        }
        Ok(())
    }

    fn declare(&mut self, words: &[&str]) -> ParseResult {
        let counts: Option<Vec<usize>> = words.iter().take(2).map(|word| word.parse().ok()).collect();
        self.vertices = match counts.as_deref() {
            Some(&[all] | &[all, 0]) => Some((all, None)),
            Some(&[all, first]) if first < all => Some((all, Some(first))),
            _ => return Err("expected the number of vertices, and perhaps that of the first mode".into()),
        };
        if self.count() > self.most_vertices {
            return Err(format!("it declares {} vertices, too many for its size", self.count()));
        }
        let bytes = self.count() * size_of::<Option<AttributeRecord>>();
        self.job.budget.hold(bytes, "the vertices").map_err(|error| error.to_string())?;
        self.records = vec![None; self.count()];
        Ok(())
    }

    fn end_section(&mut self) -> ParseResult {
        let [rows, columns, _] = self.matrix_shape();
        match std::mem::replace(&mut self.section, PajekSection::None) {
            PajekSection::Vertices => {
                let first_mode = self.vertices.and_then(|vertices| vertices.1);
                for (row, record) in std::mem::take(&mut self.records).into_iter().enumerate() {
                    let mode = first_mode.map(|first| if row < first { "mode_1" } else { "mode_2" });
                    let mode = mode.map(|mode| ("type".into(), AttributeValue::Text(mode.into())));
                    self.graph.add_node(
                        &(row + 1).to_string(),
                        record.into_iter().flatten().chain(mode).collect(),
                    )?;
                }
                Ok(())
            }
            PajekSection::Matrix(cells) if cells != rows * columns => {
                Err(format!("the matrix has {cells} values, and not {rows} × {columns}"))
            }
            PajekSection::Values(name, values) if values != self.count() => {
                Err(format!("`{name}` has {values} values for {} vertices", self.count()))
            }
            _ => Ok(()),
        }
    }

    fn vertex(&self, word: &str) -> ParseResult<usize> {
        let number = word.parse().ok().filter(|number| (1..=self.count()).contains(number));
        number.ok_or_else(|| {
            format!("expected a vertex from 1 to {}, found {}", self.count(), CellValue::Text(word))
        })
    }

    fn link(&mut self, ends: [usize; 2], is_directed: bool, mut record: AttributeRecord) -> ParseResult {
        if !record.iter().any(|(name, _)| name == "type") {
            record.extend(self.relation.clone().map(|name| ("type".into(), AttributeValue::Text(name))));
        }
        self.graph.add_edge([&ends[0].to_string(), &ends[1].to_string()], is_directed, record)
    }

    fn line(&mut self, words: &[&str]) -> ParseResult {
        match self.section {
            PajekSection::None => Err("expected `*Vertices`".into()),
            PajekSection::Skipped => Ok(()),
            PajekSection::Vertices => {
                let vertex = self.vertex(words[0])?;
                let earlier = self.records[vertex - 1].replace(vertex_record(&words[1..]));
                earlier.map_or(Ok(()), |_| Err(format!("the vertex {vertex} is described twice")))
            }
            PajekSection::Lines { is_directed } => {
                // A line may name its own relation, as in `2: 1 5`.
                let own = words[0].strip_suffix(':');
                let [source, target, rest @ ..] = &words[usize::from(own.is_some())..] else {
                    return Err("expected two vertices; is the file cut short?".into());
                };
                let weight = rest.first().and_then(|word| word.parse().ok());
                // A weight such as `1,5` would otherwise pass for an option's key, and be lost.
                if weight.is_none()
                    && let Some(&word) = rest.first()
                    && word.chars().all(|letter| letter.is_ascii_digit() || ",.+-".contains(letter))
                {
                    return Err(format!("expected a weight such as 1.5, found {}", CellValue::Text(word)));
                }
                let mut record = options(&rest[usize::from(weight.is_some())..]);
                record.extend(weight.map(|weight| ("weight".into(), AttributeValue::Float(weight))));
                record.extend(own.map(|number| ("type".into(), AttributeValue::Text(number.into()))));
                self.link([self.vertex(source)?, self.vertex(target)?], is_directed, record)
            }
            PajekSection::Lists { is_directed } => words[1..].iter().try_for_each(|target| {
                self.link([self.vertex(words[0])?, self.vertex(target)?], is_directed, Vec::new())
            }),
            PajekSection::Matrix(first) => {
                let [rows, columns, offset] = self.matrix_shape();
                for (cell, word) in (first..).zip(words) {
                    let weight: f64 = word
                        .parse()
                        .map_err(|_| format!("expected a number, found {}", CellValue::Text(word)))?;
                    if weight != 0.0 && cell < rows * columns {
                        let ends = [cell / columns + 1, cell % columns + offset];
                        self.link(ends, offset == 1, vec![("weight".into(), AttributeValue::Float(weight))])?;
                    }
                }
                self.section = PajekSection::Matrix(first + words.len());
                Ok(())
            }
            PajekSection::Values(ref name, ref mut row) => words.iter().try_for_each(|&word| {
                *row += 1;
                match *row <= self.graph.node_count() {
                    true => self.graph.set(*row - 1, name, AttributeValue::Untyped(word.into())),
                    false => Ok(()),
                }
            }),
        }
    }
}

/// Parses a vertex's attributes: a label, up to three coordinates, a shape, and options.
fn vertex_record(words: &[&str]) -> AttributeRecord {
    let Some((label, mut rest)) = words.split_first() else { return Vec::new() };
    let mut record = vec![("name".into(), AttributeValue::Text(unescaped(label)))];
    for axis in ["x", "y", "z"] {
        if let Some(place) = rest.first().and_then(|word| word.parse().ok()) {
            record.push((format!("{DRAWING}{axis}"), AttributeValue::Float(place)));
            rest = &rest[1..];
        }
    }
    if let Some((shape, after)) = rest.split_first().filter(|(word, _)| SHAPES.contains(word)) {
        record.push((format!("{DRAWING}shape"), AttributeValue::Text((*shape).into())));
        rest = after;
    }
    let own_name = |(name, value): (String, AttributeValue)| {
        (if name == "name" { "source_name".into() } else { name }, value)
    };
    record.extend(options(rest).into_iter().map(own_name));
    record
}

/// Parses key-value pairs, which is how networkx writes attributes, and the times of a temporal network.
fn options(words: &[&str]) -> AttributeRecord {
    let (mut record, mut words) = (Vec::new(), words.iter());
    while let Some(&key) = words.next() {
        if key.starts_with('[') {
            record.push(("interval".into(), AttributeValue::Text(key.into())));
        } else if let Some(value) = words.next() {
            let prefix = if DRAWING_KEYS.contains(&key) { DRAWING } else { "" };
            record.push((format!("{prefix}{key}"), AttributeValue::Untyped(unescaped(value))));
        }
    }
    record
}

/// Splits at spaces. A quoted word ends at a quote before a space, since networkx leaves inner quotes as they are.
fn words(line: &str) -> ParseResult<Vec<&str>> {
    let (mut words, mut rest) = (Vec::new(), line);
    while !rest.is_empty() {
        let (word, after) = match rest.strip_prefix('"') {
            Some(inside) => {
                let closes = |&at: &usize| inside[at + 1..].chars().next().is_none_or(char::is_whitespace);
                let end = inside.match_indices('"').map(|(at, _)| at).find(closes);
                let end = end.ok_or("a quote opens here and never closes")?;
                (&inside[..end], &inside[end + 1..])
            }
            None => rest.split_once(char::is_whitespace).unwrap_or((rest, "")),
        };
        words.push(word);
        rest = after.trim_start();
    }
    Ok(words)
}
