//! Phrases that many messages share.

/// The candidate that `word` is most likely a typo of, if any is close.
pub fn suggest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    // Comparing costs the product of the lengths, and no name is this long.
    if word.len() > 100 {
        return None;
    }
    let plain = |text: &str| text.to_lowercase().replace(['-', '_', ' '], "");
    let word = plain(word);
    let allowed = (word.len() / 3).clamp(1, 3);
    let rank = |candidate: &str| {
        let candidate = plain(candidate);
        let close = word.len().abs_diff(candidate.len()) <= allowed;
        let edits = close.then(|| strsim::osa_distance(&word, &candidate));
        // If no typo matches, try a shortened or lengthened name: `norm` for `normalize`, `gcnconv` for
        // `gcn`.
        let shared = word.len().min(candidate.len());
        let extends = shared >= 3 && (word.starts_with(&candidate) || candidate.starts_with(&word));
        let slip = edits.filter(|&edits| edits <= allowed && edits < shared.max(1));
        slip.or_else(|| extends.then(|| allowed + word.len().abs_diff(candidate.len())))
    };
    let ranked = candidates.into_iter().filter_map(|candidate| Some((rank(candidate)?, candidate)));
    ranked.min_by_key(|&(rank, _)| rank).map(|(_, candidate)| candidate)
}

/// Help text that suggests the closest candidate, if any, and lists all candidates after `lead`.
pub(crate) fn did_you_mean(word: &str, lead: &str, candidates: &[&str]) -> String {
    let all = candidates.join(", ");
    match suggest(word, candidates.iter().copied()) {
        Some(close) if candidates.len() == 1 => format!("did you mean `{close}`?"),
        Some(close) => format!("did you mean `{close}`? ({lead}: {all})"),
        None => format!("{lead}: {all}"),
    }
}

/// Joins choices as `a`, `a or b` or `a, b or c`.
pub fn either(choices: impl IntoIterator<Item = String>) -> String {
    let choices: Vec<String> = choices.into_iter().collect();
    match choices.as_slice() {
        [most @ .., last] if !most.is_empty() => format!("{} or {last}", most.join(", ")),
        _ => choices.concat(),
    }
}

/// The user's text in backticks, cut short and with its invisible characters spelt out.
pub(crate) fn quoted(text: &str) -> String {
    const LONGEST: usize = 60;
    let mut shown = String::new();
    for c in text.chars().take(LONGEST) {
        if c.is_ascii_graphic() { shown.push(c) } else { shown.extend(c.escape_debug()) }
    }
    let cut = if text.chars().nth(LONGEST).is_some() { "…" } else { "" };
    format!("`{shown}{cut}`")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn suggests_only_what_is_close() {
        let names = ["epochs", "sage", "sgc", "gcn", "gat", "gatv2", "batch_size", "p"];
        for (word, meant) in [
            ("epocs", Some("epochs")),
            ("sgae", Some("sage")),
            ("GCNConv", Some("gcn")),
            ("GATv2Conv", Some("gatv2")),
            ("batchSize", Some("batch_size")),
            ("q", None),
            ("optimizer", None),
        ] {
            assert_eq!(suggest(word, names), meant, "{word}");
        }
    }
}
