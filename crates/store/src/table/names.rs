//! Common names for the columns of graph tables. Each list is in order of preference.

pub const ID: &[&str] = &["id", "nodeid", "node", "vertexid", "vertex", "key", "uid", "name", "index", "idx"];

/// The usual pairs of names for the two ends of an edge.
pub const ENDS: &[(&str, &str)] = &[
    ("src", "dst"),
    ("source", "target"),
    ("from", "to"),
    ("srcid", "dstid"),
    ("sourceid", "targetid"),
    ("fromid", "toid"),
    ("fromnodeid", "tonodeid"),
    ("fromnode", "tonode"),
    ("sourcenode", "targetnode"),
    ("source", "destination"),
    ("src", "dest"),
    ("src", "tgt"),
    ("origin", "destination"),
    ("startid", "endid"),
    ("node1", "node2"),
    ("id1", "id2"),
    ("head", "tail"),
    ("subject", "object"),
    ("sender", "receiver"),
    ("sender", "recipient"),
    ("citing", "cited"),
    ("follower", "followee"),
    ("parent", "child"),
    ("u", "v"),
    ("u", "i"),
];

/// Nouns other than `id` that mark an edge's end, as in `from_account`. They are listed because dates and amounts come
/// in such pairs too.
const NODE_NOUNS: &[&str] = &[
    "", "node", "account", "address", "person", "page", "paper", "protein", "gene", "airport", "station",
    "ip",
];

/// The usual names of the users and the items of a bipartite graph. An edge from one to the other joins two
/// node types.
const CHOOSERS: &[&str] =
    &["user", "customer", "client", "buyer", "reviewer", "reader", "visitor", "student", "author", "member"];
const CHOSEN: &[&str] = &[
    "item",
    "movie",
    "film",
    "product",
    "book",
    "isbn",
    "asin",
    "song",
    "track",
    "artist",
    "game",
    "video",
    "anime",
    "article",
    "paper",
    "post",
    "course",
    "recipe",
    "business",
    "restaurant",
    "venue",
    "place",
];

pub const GRAPH: &[&str] = &["graph", "graphid"];
pub const LABEL: &[&str] = &["label", "labels", "class", "target", "y", "category", "outcome"];
pub const SPLIT: &[&str] = &["split", "split0", "set", "subset", "partition", "fold"];
pub const WEIGHT: &[&str] = &["weight", "weights", "strength"];
pub const TIME: &[&str] = &["time", "timestamp", "ts", "date", "datetime"];
/// The usual names of the time of a series, or of a part of it.
pub const STEP: &[&str] = &["day", "week", "month", "year", "period", "step", "hour", "ds"];
pub const TYPE: &[&str] = &["type", "relation", "edgetype", "predicate"];

/// A name without its case, spaces and punctuation.
pub fn simplified(name: &str) -> String {
    name.chars().filter(|letter| letter.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// The position of the column that matches the earliest of the `known` names.
pub fn find(names: &[&str], known: &[&str]) -> Option<usize> {
    let names: Vec<String> = names.iter().map(|name| simplified(name)).collect();
    known.iter().find_map(|known| names.iter().position(|name| name == known))
}

/// The columns that are named as the two ends of an edge.
pub fn ends(names: &[&str]) -> Option<[usize; 2]> {
    of_one_kind(names).or_else(|| Some(two_kinds(names)?.0))
}

fn of_one_kind(names: &[&str]) -> Option<[usize; 2]> {
    let names: Vec<String> = names.iter().map(|name| simplified(name)).collect();
    let find = |known: &str| names.iter().position(|name| name == known);
    let exact = ENDS.iter().find_map(|&(src, dst)| Some([find(src)?, find(dst)?]));
    // Two columns also name an edge's ends if they pair up, as `from_account` and `to_account` or `user_1` and
    // `user_2`.
    let paired = |&(src, dst): &(&str, &str)| {
        let partner = |name: &String| {
            let (before, after) = (name.strip_prefix(src), name.strip_suffix(src));
            let rest = before.or(after).filter(|rest| {
                !rest.is_empty() && NODE_NOUNS.iter().chain(CHOOSERS).any(|it| *it == stem(rest))
            })?;
            find(&if before.is_some() { format!("{dst}{rest}") } else { format!("{rest}{dst}") })
        };
        names.iter().enumerate().find_map(|(at, name)| Some([at, partner(name)?]))
    };
    exact.or_else(|| ENDS.iter().chain(&[("1", "2"), ("a", "b")]).find_map(paired))
}

/// Finds ends whose names imply two node types, such as `user_id` and `item_id`. Returns the columns and the
/// types' names.
pub fn two_kinds(names: &[&str]) -> Option<([usize; 2], [&'static str; 2])> {
    let stems: Vec<String> = names.iter().map(|name| stem(name)).collect();
    let find = |kinds: &[&'static str]| {
        kinds.iter().find_map(|&kind| Some((stems.iter().position(|stem| stem == kind)?, kind)))
    };
    let ((src, chooser), (dst, chosen)) = (find(CHOOSERS)?, find(CHOSEN)?);
    of_one_kind(names).is_none().then_some(([src, dst], [chooser, chosen]))
}

/// The entity that a column of ids is named after, such as `user` for `User-ID`.
pub fn stem(name: &str) -> String {
    let name = simplified(name);
    name.strip_suffix("id").unwrap_or(&name).into()
}

/// Whether `name` is far likelier to be a column's name than a value.
pub fn is_known(name: &str) -> bool {
    let name = simplified(name);
    let lists = [ID, GRAPH, LABEL, SPLIT, WEIGHT, TIME, TYPE, &["features"]];
    let ends = ENDS.iter().flat_map(|(src, dst)| [src, dst]);
    let is_key =
        name.strip_suffix("id").is_some_and(|stem| CHOOSERS.contains(&stem) || CHOSEN.contains(&stem));
    is_key
        || ["user", "item"].contains(&&*name)
        || name.len() > 1 && lists.into_iter().flatten().chain(ends).any(|known| *known == name)
}

/// The name of a column that has none.
pub fn numbered(position: usize) -> String {
    format!("column_{}", position + 1)
}
