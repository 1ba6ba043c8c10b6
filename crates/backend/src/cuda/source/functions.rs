//! The functions of a module. Kernels that differ only in their buffers share one.

use std::collections::{BTreeMap, BTreeSet};

use gnnc_ir::Kernel;

use super::KernelParameter;
use super::code::SourceLines;

/// The name of a generated function, and what one kernel passes to it.
pub struct KernelSignature {
    pub name: String,
    pub parameters: Vec<KernelParameter>,
}

/// How a function is called.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Linkage {
    /// The host launches it.
    Kernel,
    /// Another kernel calls it, with the number of the block and the count of the blocks.
    Device,
}

#[derive(Default)]
pub struct Functions {
    pub text: String,
    /// Each function's name, by its code with the variables numbered in order of appearance.
    known: BTreeMap<(Linkage, String), String>,
}

impl Functions {
    /// Adds a function of those `parameters` that its body uses, unless the module already has its code.
    pub fn add(
        &mut self,
        name: String,
        linkage: Linkage,
        kernel: &Kernel,
        parameters: &BTreeSet<KernelParameter>,
        body: SourceLines,
    ) -> KernelSignature {
        let (mut shape, mut parameters) = anonymous(&body.text(), parameters);
        if parameters.iter().any(|it| matches!(it, KernelParameter::Word(_))) {
            parameters.insert(0, KernelParameter::Words);
        }
        for parameter in &parameters {
            shape += parameter.c_type(kernel);
            if let KernelParameter::Word(word) = parameter {
                shape += &word.declaration("", "");
            }
        }
        if let Some(earlier) = self.known.get(&(linkage, shape.clone())) {
            self.text += &format!("// The code of {name} is that of {earlier}.\n");
            return KernelSignature { name: earlier.clone(), parameters };
        }
        let (mut declared, mut words) = (Vec::new(), SourceLines::default());
        for &parameter in &parameters {
            let mut own = parameter.name();
            if let KernelParameter::Word(word) = parameter {
                own += "_at";
                words.line(word.declaration(&parameter.name(), &own));
            }
            declared.push(format!("\n        {} {own}", parameter.c_type(kernel)));
        }
        let mut code = SourceLines::default();
        code.line(match linkage {
            Linkage::Kernel => format!("KERNEL {name}({}) {{", declared.join(",")),
            Linkage::Device => {
                format!("INLINE void {name}(const u32 block, const u32 blocks,{}) {{", declared.join(","))
            }
        });
        code.append(words);
        code.append(body);
        code.line("}");
        self.text += &code.text();
        self.known.insert((linkage, shape), name.clone());
        KernelSignature { name, parameters }
    }
}

/// Numbers the parameters and registers of some code in order of appearance, and lists the parameters in that order.
fn anonymous(code: &str, parameters: &BTreeSet<KernelParameter>) -> (String, Vec<KernelParameter>) {
    let by_name = BTreeMap::from_iter(parameters.iter().map(|&parameter| (parameter.name(), parameter)));
    let is_letter = |letter: char| letter.is_ascii_alphanumeric() || letter == '_';
    let is_register = |word: &str| {
        let rest = ["total", "r", "p", "q"].iter().find_map(|prefix| word.strip_prefix(prefix));
        rest.is_some_and(|rest| rest.starts_with(|letter: char| letter.is_ascii_digit()))
    };
    let (mut shape, mut numbers, mut used) = (String::new(), BTreeMap::new(), Vec::new());
    for piece in code.split_inclusive(|letter| !is_letter(letter)) {
        let word = piece.trim_end_matches(|letter| !is_letter(letter));
        let (parameter, next) = (by_name.get(word), numbers.len());
        if parameter.is_none() && !is_register(word) {
            shape += piece;
            continue;
        }
        let number = *numbers.entry(word).or_insert(next);
        used.extend(parameter.filter(|_| number == next));
        let kind = if parameter.is_some() { '$' } else { '@' };
        shape += &format!("{kind}{number}{}", &piece[word.len()..]);
    }
    (shape, used)
}
