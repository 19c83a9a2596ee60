//! Text to [`Expr`], by precedence climbing.

use std::ops::Range;

use super::expr::Expr;
use super::operations::{Binary, Unary};
use super::variable::Variable;
use crate::support::error::suggest;

const MAX_NESTING: usize = 100;
/// The longest chain of operations, `define`s included. It bounds every recursion over a formula.
const MAX_DEPTH: u32 = 1000;

const ONE_ARGUMENT: [(&str, Unary); 15] = [
    ("sin", Unary::Sin),
    ("cos", Unary::Cos),
    ("tan", Unary::Tan),
    ("asin", Unary::Asin),
    ("acos", Unary::Acos),
    ("atan", Unary::Atan),
    ("sinh", Unary::Sinh),
    ("cosh", Unary::Cosh),
    ("tanh", Unary::Tanh),
    ("exp", Unary::Exp),
    ("log", Unary::Log),
    ("sqrt", Unary::Sqrt),
    ("abs", Unary::Abs),
    ("sign", Unary::Sign),
    ("floor", Unary::Floor),
];
const MORE_ARGUMENTS: [&str; 5] = ["atan2", "min", "max", "hypot", "if"];

/// Infix operators and how tightly they bind; longer spellings first.
const INFIX: [(&str, u8); 14] = [
    ("||", 1),
    ("&&", 2),
    ("<=", COMPARISON),
    (">=", COMPARISON),
    ("==", COMPARISON),
    ("!=", COMPARISON),
    ("<", COMPARISON),
    (">", COMPARISON),
    ("+", 4),
    ("-", 4),
    ("**", POWER),
    ("^", POWER),
    ("*", 5),
    ("/", 5),
];
const COMPARISON: u8 = 3;
const PREFIX: u8 = 6;
const POWER: u8 = 7;

/// A fault in a formula, with the bytes of the text that show it.
#[derive(Debug, Clone)]
pub(crate) struct FormulaError {
    pub span: Range<usize>,
    pub message: String,
    pub remedy: String,
}

impl FormulaError {
    pub fn new(span: Range<usize>, message: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self { span, message: message.into(), remedy: remedy.into() }
    }
}

fn functions() -> impl Iterator<Item = &'static str> {
    ONE_ARGUMENT.iter().map(|&(name, _)| name).chain(MORE_ARGUMENTS)
}

/// Whether the language itself gives `name` a meaning.
pub(crate) fn is_reserved(name: &str) -> bool {
    name == "pi" || Variable::named(name).is_some() || functions().any(|function| function == name)
}

/// The meaning of a name at a place in the text.
type Resolver<'a, E> = dyn FnMut(&str, Range<usize>) -> Result<Expr, E> + 'a;

/// Parses `text`. `resolve` gives the meaning of every name but `pi` and the functions.
pub(crate) fn parse<E: From<FormulaError>>(text: &str, resolve: &mut Resolver<'_, E>) -> Result<Expr, E> {
    parse_with_tables(text, resolve, &[], &mut |_, _, argument| Ok(argument))
}

/// Applies the table with this index, which is called at a place in the text.
type Lookup<'a, E> = dyn FnMut(usize, Range<usize>, Expr) -> Result<Expr, E> + 'a;

/// As [`parse`], with the names of some `tables` as further functions of one argument.
pub(crate) fn parse_with_tables<E: From<FormulaError>>(
    text: &str,
    resolve: &mut Resolver<'_, E>,
    tables: &[String],
    look_up: &mut Lookup<'_, E>,
) -> Result<Expr, E> {
    let mut parser = Parser { text, position: 0, nesting: 0, resolve, tables, look_up };
    let expr = parser.expression(0)?;
    if parser.rest().is_empty() { Ok(expr) } else { Err(parser.unexpected("an operator").into()) }
}

struct Parser<'a, E> {
    text: &'a str,
    position: usize,
    nesting: usize,
    resolve: &'a mut Resolver<'a, E>,
    tables: &'a [String],
    look_up: &'a mut Lookup<'a, E>,
}

impl<'a, E: From<FormulaError>> Parser<'a, E> {
    /// The text from the next token on.
    fn rest(&mut self) -> &'a str {
        let rest = self.text[self.position..].trim_start();
        self.position = self.text.len() - rest.len();
        rest
    }

    /// The length of `symbol` if it comes next. Word processors' minus and times signs count as the plain ones.
    fn peek(&mut self, symbol: &str) -> Option<usize> {
        let lookalikes: &[&str] = match symbol {
            "-" => &["−", "–"],
            "*" => &["×", "·"],
            "<=" => &["≤"],
            ">=" => &["≥"],
            _ => &[],
        };
        let rest = self.rest();
        std::iter::once(&symbol).chain(lookalikes).find(|form| rest.starts_with(**form)).map(|form| form.len())
    }

    fn eat(&mut self, symbol: &str) -> bool {
        self.peek(symbol).inspect(|length| self.position += length).is_some()
    }

    fn unexpected(&mut self, wanted: &str) -> FormulaError {
        let Some(next) = self.rest().chars().next() else {
            let span = self.position..self.position;
            return FormulaError::new(span, format!("the formula ends where {wanted} should follow"), "complete it");
        };
        let remedy = match next {
            ',' => "write decimals with a point, as in 0.5; a comma only separates a function's arguments",
            '=' => "compare with `==`",
            '&' => "write `&&` for \"and\"",
            '|' => "write `||` for \"or\", and `abs(a)` for an absolute value",
            ')' => "check that the brackets pair up and that each operator has its operands",
            '[' | '{' => "group with round brackets",
            '²' | '³' => "write powers with `^`, as in x^2",
            _ if next.is_alphanumeric() || next == '(' => "write products with `*`, as in 2*x",
            _ => "the operators are + - * / ^ < <= > >= == != && || !",
        };
        let span = self.position..self.position + next.len_utf8();
        FormulaError::new(span, format!("expected {wanted}, found `{next}`"), remedy)
    }

    fn expression(&mut self, weakest: u8) -> Result<Expr, E> {
        let start = self.position;
        let too_deep = |end| {
            let remedy =
                format!("the limits are {MAX_NESTING} levels of brackets and {MAX_DEPTH} operations in a chain");
            FormulaError::new(start..end, "the formula is nested too deeply", remedy)
        };
        self.nesting += 1;
        if self.nesting > MAX_NESTING {
            return Err(too_deep(start).into());
        }
        let mut left = self.operand()?;
        let mut compared = false;
        while let Some(&(symbol, binding)) = INFIX.iter().find(|(symbol, _)| self.peek(symbol).is_some()) {
            if binding < weakest || left.depth() > MAX_DEPTH {
                break;
            }
            let at = self.position;
            self.eat(symbol);
            if binding == COMPARISON && compared {
                let remedy = "write `a < x && x < b` for `a < x < b`";
                return Err(FormulaError::new(at..self.position, "comparisons cannot be chained", remedy).into());
            }
            compared = binding == COMPARISON;
            left = combine(symbol, left, self.expression(if binding == POWER { binding } else { binding + 1 })?);
        }
        self.nesting -= 1;
        if left.depth() > MAX_DEPTH { Err(too_deep(self.position).into()) } else { Ok(left) }
    }

    fn operand(&mut self) -> Result<Expr, E> {
        if self.eat("-") {
            return Ok(-self.expression(PREFIX)?);
        } else if self.eat("+") {
            return self.expression(PREFIX);
        } else if self.eat("!") {
            return Ok(self.expression(PREFIX)?.unary(Unary::IsZero));
        } else if self.eat("(") {
            let inside = self.expression(0)?;
            return if self.eat(")") { Ok(inside) } else { Err(self.unexpected("`)`").into()) };
        }
        match self.rest().chars().next() {
            Some('0'..='9' | '.') => Ok(self.number()?.into()),
            Some(first) if first.is_alphabetic() || first == '_' => self.name(),
            _ => Err(self.unexpected("a number, a name or `(`").into()),
        }
    }

    fn number(&mut self) -> Result<f64, FormulaError> {
        let rest = self.rest();
        let start = self.position;
        let digits = |text: &str| text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len());
        let mut length = digits(rest);
        if let Some(exponent) = rest[length..].strip_prefix(['e', 'E']) {
            let unsigned = exponent.strip_prefix(['+', '-', '−', '–']).unwrap_or(exponent);
            if digits(unsigned) > 0 {
                length = rest.len() - unsigned.len() + digits(unsigned);
            }
        }
        self.position += length;
        let value = rest[..length].replace(['−', '–'], "-").parse().ok().filter(|value: &f64| value.is_finite());
        value.ok_or_else(|| {
            let message = format!("`{}` is not a number", &rest[..length]);
            FormulaError::new(start..self.position, message, "write numbers like 2, 0.5 or 1e-3")
        })
    }

    fn name(&mut self) -> Result<Expr, E> {
        let rest = self.rest();
        let start = self.position;
        let is_part = |c: char| c.is_alphabetic() || c.is_ascii_digit() || c == '_' || c == '.';
        let name = &rest[..rest.find(|c| !is_part(c)).unwrap_or(rest.len())];
        self.position += name.len();
        let span = start..self.position;
        let table = self.tables.iter().position(|table| table == name);
        let is_function = table.is_some() || functions().any(|function| function == name);
        if !self.eat("(") {
            return match name {
                "pi" | "π" => Ok(std::f64::consts::PI.into()),
                _ if is_function => {
                    Err(FormulaError::new(span, format!("`{name}` is a function"), format!("write {name}(…)")).into())
                }
                _ => (self.resolve)(name, span),
            };
        }
        if !is_function {
            let remedy = match name {
                "ln" => "the natural logarithm is `log`".to_owned(),
                "pow" => "write powers as a^b".to_owned(),
                _ if (self.resolve)(name, span.clone()).is_ok() || name == "pi" => {
                    format!("for a product write {name}*(…)")
                }
                _ => {
                    let tables = self.tables.iter().cloned();
                    suggest(name, "functions", functions().map(str::to_owned).chain(tables))
                }
            };
            return Err(FormulaError::new(span, format!("unknown function `{name}`"), remedy).into());
        }
        let mut arguments = vec![self.expression(0)?];
        while arguments.len() < MAX_NESTING && self.eat(",") {
            arguments.push(self.expression(0)?);
        }
        if !self.eat(")") {
            return Err(self.unexpected("`,` or `)`").into());
        }
        let count = arguments.len();
        let called = match (table, &arguments[..]) {
            (Some(table), [argument]) => return (self.look_up)(table, span, argument.clone()),
            (Some(_), _) => Err("one argument"),
            (None, _) => call(name, arguments),
        };
        called.map_err(|wanted| {
            let message = format!("`{name}` takes {wanted}, not {count}");
            FormulaError::new(start..self.position, message, "commas separate arguments; decimals take a point").into()
        })
    }
}

fn combine(symbol: &str, a: Expr, b: Expr) -> Expr {
    let truth = |expr: Expr| expr.select(1.0.into(), 0.0.into());
    match symbol {
        "||" => a.select(1.0.into(), truth(b)),
        "&&" => a.select(truth(b), 0.0.into()),
        "<=" => (b - a).unary(Unary::IsNotNegative),
        ">=" => (a - b).unary(Unary::IsNotNegative),
        "==" => (a - b).unary(Unary::IsZero),
        "!=" => truth(a - b),
        "<" => (b - a).unary(Unary::IsPositive),
        ">" => (a - b).unary(Unary::IsPositive),
        "+" => a + b,
        "-" => a - b,
        "*" => a * b,
        "/" => a / b,
        _ => a.binary(Binary::Power, b),
    }
}

/// Applies a function, or says how many arguments it takes.
fn call(name: &str, arguments: Vec<Expr>) -> Result<Expr, &'static str> {
    let unary = ONE_ARGUMENT.iter().find(|(known, _)| *known == name);
    match (name, unary, &arguments[..]) {
        (_, Some(&(_, operation)), [a]) => Ok(a.clone().unary(operation)),
        (_, Some(_), _) => Err("one argument"),
        ("if", _, [condition, a, b]) => Ok(condition.clone().select(a.clone(), b.clone())),
        ("if", ..) => Err("three arguments"),
        ("atan2", _, [y, x]) => Ok(y.clone().binary(Binary::Atan2, x.clone())),
        ("atan2", ..) => Err("two arguments"),
        (_, _, [first, others @ ..]) if !others.is_empty() => {
            Ok(others.iter().cloned().fold(first.clone(), |a, b| match name {
                "hypot" => a.binary(Binary::Hypot, b),
                "min" => a.binary(Binary::Min, b),
                _ => a.binary(Binary::Max, b),
            }))
        }
        _ => Err("two or more arguments"),
    }
}
