//! Puts many mutants into one source file.
//!
//! A function's body becomes a `match` on the selected mutant, with a changed copy of the body in an
//! arm for each. So one build serves them all, and an error in an arm shows a mutant that does not compile.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::mutant::Mutant;

/// A file with its mutants in it. A mutant is known by its index in the list of all.
#[derive(Default)]
pub struct Woven {
    pub text: String,
    pub arms: Vec<Arm>,
}

pub struct Arm {
    pub mutant: usize,
    /// The first mutant of the same function, which names the function to `switch::selected`.
    pub function: usize,
    pub bytes: Range<usize>,
}

/// The body of a function, with its braces.
struct Body {
    bytes: Range<usize>,
    returns_iterator: bool,
}

/// `None` for a function that cannot choose at run time, because it is `const` or its type is hidden.
fn body(text: &str, function: Range<usize>) -> Option<Body> {
    let mut lines = text[function.clone()].split_inclusive('\n');
    let is_preamble = |line: &&str| line.trim_start().starts_with(['/', '#']);
    let start =
        function.start + lines.by_ref().take_while(is_preamble).map(str::len).sum::<usize>();
    // rustfmt ends a signature's last line with the brace, and a pattern's brace is inside parentheses.
    let mut depth = 0;
    let length = text[start..function.end].find(|letter| {
        depth += i32::from(letter == '(') - i32::from(letter == ')');
        letter == '{' && depth == 0
    })?;
    let signature = &text[start..][..length];
    let returns_iterator = signature.contains("-> impl Iterator");
    let is_fixed = signature.contains("const fn") || signature.contains("const unsafe fn");
    (!is_fixed && (returns_iterator || !signature.contains("-> impl")))
        .then_some(Body { bytes: start + length..function.end, returns_iterator })
}

/// Weaves those of `mutants` that it can into `text`, which is the file of them all.
pub fn weave(text: &str, mutants: &[(usize, &Mutant)]) -> Woven {
    let mut functions = BTreeMap::<_, Vec<_>>::new();
    for &(index, mutant) in mutants {
        // A function inside another is copied with the outer one.
        let around = mutants.iter().filter_map(|(_, other)| other.function.clone());
        if let Some(outer) =
            around.filter(|it| it.contains(&mutant.span.start)).min_by_key(|it| it.start)
        {
            functions.entry((outer.start, outer.end)).or_default().push((index, mutant));
        }
    }

    let (mut woven, mut copied) = (Woven::default(), 0);
    for ((start, end), mut inside) in functions {
        let Some(Body { bytes, returns_iterator }) = body(text, start..end) else { continue };
        inside.retain(|(_, mutant)| bytes.contains(&mutant.span.start));
        let Some(&(function, _)) = inside.first() else { continue };
        let wrapper = if returns_iterator { "crate::switch::boxed" } else { "" };
        woven.text += &text[copied..bytes.start];
        woven.text += &format!("{{ match crate::switch::selected({function}) {{\n");
        for (index, mutant) in inside {
            let start = woven.text.len();
            let changed = mutant.apply(text, bytes.clone());
            woven.text += &format!("Some({index}) => return {wrapper}({changed}),\n");
            woven.arms.push(Arm { mutant: index, function, bytes: start..woven.text.len() });
        }
        woven.text += &format!("_ => return {wrapper}({}), }} }}", &text[bytes.clone()]);
        copied = bytes.end;
    }
    woven.text += &text[copied..];
    // Forced inlining would copy every arm of a function into every arm of its callers. The new
    // attribute is as long as the old, so that the arms stay where they are.
    woven.text = woven.text.replace("#[inline(always)]", "#[inline(never)] ");
    woven
}

#[cfg(test)]
mod tests {
    use super::*;

    fn weave_plus_as_minus(text: &str) -> Woven {
        let at = text.find('+').unwrap();
        let (span, function) = (at..at + 1, Some(0..text.len()));
        let mutant = Mutant {
            name: String::new(),
            file: "".into(),
            span,
            replacement: "-".into(),
            function,
        };
        weave(text, &[(7, &mutant)])
    }

    #[test]
    fn a_mutant_s_arm_holds_the_changed_body_and_the_last_arm_the_original() {
        let woven = weave_plus_as_minus("/// A {brace}.\nfn f(P { a }: P) -> u8 { a + 1 }");
        assert_eq!(&woven.text[woven.arms[0].bytes.clone()], "Some(7) => return ({ a - 1 }),\n");
        assert!(woven.text.ends_with("_ => return ({ a + 1 }), } }"));
    }

    #[test]
    fn a_const_function_is_left_as_it_is() {
        let text = "const fn f(a: u8) -> u8 { a + 1 }";
        let woven = weave_plus_as_minus(text);
        assert!(woven.arms.is_empty() && woven.text == text);
    }
}
