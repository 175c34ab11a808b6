//! Answering `oche route` and `oche show`.

use oche_formats::request::ControlRequest;
use oche_formats::rpc::{self, Answer};
use oche_wire::NameBuf;

use crate::rib::{Record, Rib};
use crate::routing::Routing;

/// What a request comes to.
pub(crate) enum Outcome {
    Answer(Vec<u8>),
    Change(Record),
    Leave,
}

pub(crate) fn handle(
    request: ControlRequest,
    rib: &Rib,
    routing: &Routing,
) -> Result<Outcome, String> {
    let parse = |uri: &str| uri.parse::<NameBuf>().map_err(|error| error.to_string());
    let answer = match request {
        ControlRequest::Leave => return Ok(Outcome::Leave),
        ControlRequest::Neighbors => neighbors(rib, routing),
        ControlRequest::Routes(under, limit) => {
            rpc::answer(&rib.routes(parse(&under)?.as_name(), limit))
        }
        ControlRequest::Lookup(name) => rpc::answer(&rib.lookup(parse(&name)?.as_name())),
        ControlRequest::Set(routes, replace) => {
            rib.check_static(&routes).map_err(|error| error.to_string())?;
            return Ok(Outcome::Change(Record::Set { routes, replace }));
        }
        ControlRequest::Delete(prefix) => {
            let prefix = parse(&prefix)?;
            if !rib.has_static(prefix.as_name()) {
                return Err(format!(
                    "{prefix} has no static route; `oche show routes` lists the routes"
                ));
            }
            return Ok(Outcome::Change(Record::Delete {
                prefix: prefix.as_name().as_bytes().into(),
            }));
        }
    };
    answer.map(Outcome::Answer)
}

fn neighbors(rib: &Rib, routing: &Routing) -> Answer {
    let known = rib.faces().iter().filter_map(|(&id, face)| {
        let status = routing.neighbor(id)?;
        Some((&face.name, status.state.name(), status.prefixes as u64))
    });
    rpc::answer(&known.collect::<Vec<_>>())
}
