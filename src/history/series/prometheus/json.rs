//! Walks a reply of Prometheus without holding it in memory.
//!
//! It takes the whole reply, or the part that `jq` or `promtool` leaves of it.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::fmt;
use std::io::{self, BufReader, Read};

use serde::de::{self, DeserializeSeed, IgnoredAny, MapAccess, SeqAccess, Visitor};

use super::Replies;
use crate::history::input::Decoded;
use crate::history::series::error::GraphError;

pub fn read(text: Decoded<impl Read>, replies: &mut Replies) -> Result<(), GraphError> {
    let text = RefCell::new(text);
    let mut json = serde_json::Deserializer::from_reader(BufReader::new(Shared(&text)));
    let advance = || text.borrow_mut().start_row();
    let mut walk = Walk { replies, advance: &advance, refusal: None };
    // Several replies may have been saved to one file.
    loop {
        if let Err(error) = (&mut walk).deserialize(&mut json) {
            let is_long = error.io_error_kind() == Some(io::ErrorKind::FileTooLarge);
            let error = if is_long { GraphError::LongJson } else { GraphError::Json(error) };
            return Err(walk.refusal.unwrap_or(error));
        }
        if json.end().is_ok() {
            return Ok(());
        }
    }
}

struct Shared<'a, R>(&'a RefCell<R>);

impl<R: Read> Read for Shared<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.borrow_mut().read(buffer)
    }
}

struct Walk<'a> {
    replies: &'a mut Replies,
    /// Tells the source that a piece has ended, so that its limit holds for each piece.
    advance: &'a dyn Fn(),
    /// The reason for stopping, which serde's own error cannot carry.
    refusal: Option<GraphError>,
}

impl Walk<'_> {
    fn refuse<E: de::Error>(&mut self, refusal: GraphError) -> E {
        self.refusal = Some(refusal);
        E::custom("refused")
    }
}

impl<'de> DeserializeSeed<'de> for &mut Walk<'_> {
    type Value = ();

    fn deserialize<D: de::Deserializer<'de>>(self, input: D) -> Result<(), D::Error> {
        input.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for &mut Walk<'_> {
    type Value = ();

    fn expecting(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str("a list of series")
    }

    fn visit_unit<E>(self) -> Result<(), E> {
        Ok(())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<(), A::Error> {
        while list.next_element_seed(&mut *self)?.is_some() {}
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<(), A::Error> {
        // Values that come before their labels have to wait. No server writes them so.
        let (mut target, mut waiting) = (None, Vec::new());
        while let Some(key) = map.next_key::<String>()? {
            (self.advance)();
            match (key.as_str(), &mut target) {
                ("data" | "result", _) => map.next_value_seed(&mut *self)?,
                ("error", _) => return Err(self.refuse(GraphError::Query(map.next_value()?))),
                ("value", _) => return Err(self.refuse(GraphError::InstantQuery)),
                ("warnings", _) => {
                    let warnings: Option<Vec<String>> = map.next_value()?;
                    warnings.iter().flatten().for_each(|warning| self.replies.warn(warning));
                }
                ("metric", _) => {
                    let labels: BTreeMap<String, String> = map.next_value()?;
                    target = Some(self.replies.target(labels).map_err(|it| self.refuse(it))?);
                }
                ("values", None) => waiting = map.next_value()?,
                ("values", Some(target)) => map.next_value_seed(Values(self, target.as_mut()))?,
                _ => drop(map.next_value::<IgnoredAny>()?),
            }
        }
        if let Some(Some(mut target)) = target {
            waiting.into_iter().try_for_each(|pair| self.push(&mut target, pair))?;
        }
        Ok(())
    }
}

impl Walk<'_> {
    fn push<E: de::Error>(&mut self, target: &mut super::Target, pair: Pair) -> Result<(), E> {
        let (Number(time), Number(value)) = pair;
        if !(0.0..1e11).contains(&time) {
            return Err(E::custom(format!("{time} is no time in Unix seconds")));
        }
        self.replies.push(target, time, value).map_err(|refusal| self.refuse(refusal))
    }
}

/// A time and a value.
type Pair = (Number, Number);

struct Values<'a, 'b>(&'a mut Walk<'b>, Option<&'a mut super::Target>);

impl<'de> DeserializeSeed<'de> for Values<'_, '_> {
    type Value = ();

    fn deserialize<D: de::Deserializer<'de>>(self, input: D) -> Result<(), D::Error> {
        input.deserialize_seq(self)
    }
}

impl<'de> Visitor<'de> for Values<'_, '_> {
    type Value = ();

    fn expecting(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str("a list of times and values")
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut list: A) -> Result<(), A::Error> {
        while let Some(pair) = list.next_element()? {
            (self.0.advance)();
            if let Some(target) = &mut self.1 {
                self.0.push(target, pair)?;
            }
        }
        Ok(())
    }
}

/// Prometheus writes its values as strings, to have room for `NaN` and `+Inf`.
struct Number(f64);

impl<'de> de::Deserialize<'de> for Number {
    fn deserialize<D: de::Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        input.deserialize_any(Number(f64::NAN))
    }
}

impl Visitor<'_> for Number {
    type Value = Self;

    fn expecting(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str("a number")
    }

    fn visit_unit<E>(self) -> Result<Self, E> {
        Ok(self)
    }

    fn visit_u64<E>(self, number: u64) -> Result<Self, E> {
        Ok(Self(number as f64))
    }

    fn visit_f64<E>(self, number: f64) -> Result<Self, E> {
        Ok(Self(number))
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Self, E> {
        let not_one = |_| E::custom(format!("{} is not a number", crate::history::quoted(text)));
        text.parse().map(Self).map_err(not_one)
    }
}
