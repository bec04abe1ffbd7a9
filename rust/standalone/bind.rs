// SPDX-License-Identifier: GPL-2.0

//! Usage: `bind HEADER`. Prints a header of this module as Rust, under the names that bindgen gives.
//!
//! It spares a board bindgen and libclang. It reads only the C that those headers use: integer
//! constants, enums, structures and prototypes. Anything else is an error, and so is padding.

use std::collections::VecDeque;
use std::process::ExitCode;

type Result<T> = std::result::Result<T, String>;

fn main() -> ExitCode {
    let path = std::env::args().nth(1).unwrap_or_default();
    let header = std::fs::read_to_string(&path).map_err(|error| error.to_string());
    match header.and_then(|header| translate(&header)) {
        Ok(rust) => {
            print!("{rust}");
            ExitCode::SUCCESS
        }
        Err(error) => {
            eprintln!("error: {} cannot translate {path}: {error}", file!());
            ExitCode::FAILURE
        }
    }
}

pub(crate) fn translate(header: &str) -> Result<String> {
    let (mut rust, mut code) = (String::new(), String::new());
    let mut for_c_only = false;
    for line in without_comments(header).replace("\\\n", " ").lines() {
        match line.split_whitespace().collect::<Vec<_>>()[..] {
            ["#ifndef", "__BINDGEN__"] => for_c_only = true,
            ["#endif"] => for_c_only = false,
            _ if for_c_only => {}
            ["#include", _] | ["#define", _] => {}
            ["#ifndef", guard] if guard.ends_with("_H") => {}
            // Macros with arguments, and the ioctl numbers made with one, are for C programs.
            ["#define", name, ..] if name.contains('(') || line.contains("_IOWR(") => {}
            ["#define", name, ref value @ ..] => {
                let value = number(&value.concat())?;
                let bits = if value > u32::MAX.into() { 64 } else { 32 };
                rust += &format!("pub const {name}: u{bits} = {value};\n");
            }
            [directive, ..] if directive.starts_with('#') => return Err(format!("\"{line}\"")),
            _ => code += &format!("{line}\n"),
        }
    }
    let mut tokens = Tokens::of(&code);
    while !tokens.0.is_empty() {
        rust += &tokens.item()?;
    }
    Ok(rust)
}

fn without_comments(mut text: &str) -> String {
    let mut kept = String::new();
    while let Some((before, comment)) = text.split_once("/*") {
        kept += before;
        text = comment.split_once("*/").map_or("", |(_, after)| after);
    }
    kept + text
}

/// An unsigned literal, or one shifted by another.
fn number(text: &str) -> Result<u64> {
    let text = text.trim_matches(['(', ')']);
    if let Some((value, shift)) = text.split_once("<<") {
        return Ok(number(value)? << number(shift)?);
    }
    let digits = text.trim_end_matches(['U', 'L']);
    let value = match digits.as_bytes() {
        [b'0', b'x', ..] => u64::from_str_radix(&digits[2..], 16),
        [b'0', ..] => u64::from_str_radix(digits, 8),
        _ => digits.parse(),
    };
    value.map_err(|_| format!("\"{text}\" is not an unsigned number"))
}

/// The Rust for a C type without pointers, on a 64-bit machine.
fn plain_type(words: &str) -> Result<&str> {
    Ok(match words {
        "void" => "::core::ffi::c_void",
        "char" => "::core::ffi::c_char",
        "_Bool" => "bool",
        "__u8" | "unsigned char" => "u8",
        "__u16" | "unsigned short" => "u16",
        "__s32" | "int" => "i32",
        "__u32" | "unsigned int" => "u32",
        "__s64" | "__aligned_s64" | "long" | "long long" => "i64",
        "__u64" | "__aligned_u64" | "unsigned long" | "unsigned long long" => "u64",
        _ => match words.split_once(' ') {
            Some(("struct" | "enum", name)) => name,
            _ => return Err(format!("the type \"{words}\" is unknown")),
        },
    })
}

/// The words and the punctuation that are still to be read.
struct Tokens(VecDeque<String>);

impl Tokens {
    fn of(code: &str) -> Self {
        let spaced = code.chars().map(|c| match c {
            '_' | '0'..='9' | 'a'..='z' | 'A'..='Z' => c.to_string(),
            _ => format!(" {c} "),
        });
        let spaced: String = spaced.collect();
        Self(spaced.split_whitespace().map(String::from).collect())
    }

    fn peek(&self, index: usize) -> &str {
        self.0.get(index).map_or("", String::as_str)
    }

    fn take(&mut self) -> Result<String> {
        self.0.pop_front().ok_or("it ends too soon".into())
    }

    fn skip(&mut self, token: &str) -> bool {
        self.peek(0) == token && self.0.pop_front().is_some()
    }

    fn expect(&mut self, token: &str) -> Result<()> {
        let found = [0, 1, 2, 3].map(|index| self.peek(index)).join(" ");
        let error = format!("expected \"{token}\" at \"{found}\"");
        self.skip(token).then_some(()).ok_or(error)
    }

    fn item(&mut self) -> Result<String> {
        let rust = if self.peek(2) == ";" && self.skip("struct") {
            let name = self.take()?;
            format!("#[repr(C)]\npub struct {name} {{\n    _unused: [u8; 0],\n}}\n")
        } else if self.peek(2) == "{" && self.skip("struct") {
            self.structure()?
        } else if self.peek(2) == "{" && self.skip("enum") {
            self.enumeration()?
        } else {
            self.prototype()?
        };
        self.expect(";")?;
        Ok(rust)
    }

    /// A name, and its type in Rust.
    fn declaration(&mut self) -> Result<(String, String)> {
        let constant = self.skip("const");
        let mut words = Vec::new();
        while !matches!(self.peek(0), ";" | "," | "(" | ")" | "[") {
            words.push(self.take()?);
        }
        let name = words.pop().ok_or("a declaration has no name")?;
        let stars = words.iter().rev().take_while(|word| *word == "*").count();
        let mut rust = plain_type(&words[..words.len() - stars].join(" "))?.to_owned();
        for depth in 0..stars {
            let access = if constant && depth == 0 {
                "const"
            } else {
                "mut"
            };
            rust = format!("*{access} {rust}");
        }
        if self.skip("[") {
            let length = self.take()?;
            let length = number(&length).map_or(format!("{length} as usize"), |n| n.to_string());
            rust = format!("[{rust}; {length}]");
            self.expect("]")?;
        }
        Ok((name, rust))
    }

    fn structure(&mut self) -> Result<String> {
        let name = self.take()?;
        let (mut fields, mut sizes) = (String::new(), String::new());
        self.expect("{")?;
        while !self.skip("}") {
            let (field, rust) = self.declaration()?;
            fields += &format!("    pub {field}: {rust},\n");
            sizes += &format!(" + ::core::mem::size_of::<{rust}>()");
            self.expect(";")?;
        }
        Ok(format!(
            "#[repr(C)]\n#[derive(Clone, Copy)]\npub struct {name} {{\n{fields}}}
const _: () = assert!(::core::mem::size_of::<{name}>() == {}, \"{name} has padding\");
impl Default for {name} {{
    fn default() -> Self {{
        // SAFETY: Zero is a valid integer, boolean and raw pointer.
        unsafe {{ ::core::mem::zeroed() }}
    }}
}}\n",
            sizes.trim_start_matches([' ', '+'])
        ))
    }

    fn enumeration(&mut self) -> Result<String> {
        let name = self.take()?;
        let mut rust = format!("pub type {name} = u32;\n");
        let mut value = 0;
        self.expect("{")?;
        while !self.skip("}") {
            let constant = self.take()?;
            if self.skip("=") {
                value = number(&self.take()?)?;
            }
            rust += &format!("pub const {constant}: {name} = {value};\n");
            value += 1;
            self.expect(",")?;
        }
        Ok(rust)
    }

    fn prototype(&mut self) -> Result<String> {
        let (name, result) = self.declaration()?;
        let mut parameters = Vec::new();
        self.expect("(")?;
        if self.peek(1) == ")" {
            self.expect("void")?;
        }
        while !self.skip(")") {
            let (parameter, rust) = self.declaration()?;
            if rust.starts_with('[') {
                return Err(format!("{name} takes an array; make it a pointer"));
            }
            parameters.push(format!("{parameter}: {rust}"));
            self.skip(",");
        }
        let result = match result.as_str() {
            "::core::ffi::c_void" => String::new(),
            _ => format!(" -> {result}"),
        };
        let parameters = parameters.join(", ");
        Ok(format!(
            "extern \"C\" {{\n    pub fn {name}({parameters}){result};\n}}\n"
        ))
    }
}
