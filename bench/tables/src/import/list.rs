//! One name a line, with hops on every line or on none.

use anyhow::{Result, ensure};
use oche_tables::NameBuf;
use oche_tables::route_file::split;

use super::{Format, Import, any_name, ip, ndn_name, web};

pub(super) fn read(import: &mut Import<'_>, format: Format) -> Result<()> {
    let mut has_hops = (format == Format::Routes).then_some(true);
    while import.lines.advance()? {
        let route = match import.lines.text() {
            // Tables of IP prefixes use these for comments.
            Ok(line) if format == Format::Ip && line.starts_with(';') => continue,
            Ok(line) => route(line, format, &mut has_hops),
            Err(error) => Err(error.into()),
        };
        import.take(route)?;
    }
    Ok(())
}

/// The first good line decides `has_hops`.
fn route(
    line: &str,
    format: Format,
    has_hops: &mut Option<bool>,
) -> Result<(NameBuf, Option<String>)> {
    let (word, hops) = split(line);
    let name = match format {
        Format::Routes => ndn_name(word),
        Format::Hosts => web::host(word),
        Format::Ip => ip::name(word),
        _ => any_name(word),
    }?;
    let has_hops = *has_hops.get_or_insert(!hops.is_empty());
    ensure!(
        has_hops || hops.is_empty(),
        "this line has a second word, and the first line has none; give every line its hops, \
         or write a space in a name as %20"
    );
    Ok((name, has_hops.then(|| hops.to_owned())))
}
