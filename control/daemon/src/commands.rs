//! The management commands with which applications register prefixes.
//!
//! Only applications on this host can send them, and each only for its own face, so any signature
//! will do.

use oche_formats::routes::check_prefix;
use oche_wire::lp::{Header, LinkPacket};
use oche_wire::management::{Command, Parameters, Response};
use oche_wire::{DataBuilder, FaceId, Interest, MAX_PACKET, Name};

use crate::journal::Record;
use crate::rib::Rib;

/// NFD's default for Flags: ChildInherit.
const DEFAULT_FLAGS: u64 = 1;

/// A status code and its text.
type Refusal = (u64, &'static str);

/// What a command changes, and the link packet that answers it. `None` if no answer is possible.
pub(crate) fn handle(
    packet: &[u8],
    face: FaceId,
    rib: &Rib,
    limit: usize,
) -> Option<(Option<Record>, Vec<u8>)> {
    let link = LinkPacket::parse(packet).ok()?;
    let name = Interest::parse(link.payload).ok()?.name;
    let (record, response) = match decide(Command::from_name(name)?, face, rib, limit) {
        Ok((record, body)) => (Some(record), Response { code: 200, text: b"OK", body: Some(body) }),
        Err((code, text)) => (None, Response { code, text: text.as_bytes(), body: None }),
    };
    let data = DataBuilder { name, content: &response.encode(), ..DataBuilder::default() }.encode();
    let header = Header { token: link.header.token, ..Header::default() };
    (data.len() <= MAX_PACKET).then(|| (record, header.wrap(&data)))
}

fn decide<'a>(
    command: Command<'a>,
    face: FaceId,
    rib: &Rib,
    limit: usize,
) -> Result<(Record, Parameters<'a>), Refusal> {
    let is_register = match (command.module, command.verb) {
        (b"rib", b"register") => true,
        (b"rib", b"unregister") => false,
        _ => return Err((501, "oche supports only rib/register and rib/unregister")),
    };
    let asked =
        Parameters::parse(command.parameters).or(Err((400, "malformed ControlParameters")))?;
    let prefix: Name<'a> = asked.name.ok_or((400, "the command needs a Name"))?;
    check_prefix(prefix).map_err(|cause| (403, cause))?;
    if asked.face.is_some_and(|id| id != 0 && id != u64::from(face.0)) {
        return Err((403, "an application may change only its own face's routes"));
    }
    if asked.expiration_ms.is_some() {
        return Err((
            501,
            "ExpirationPeriod is not supported; a route lasts until its face closes",
        ));
    }
    if is_register && !rib.has_room(face, prefix, limit) {
        return Err((503, "this face has as many prefixes as `prefixes_per_app` allows"));
    }
    let body = Parameters {
        name: Some(prefix),
        face: Some(face.0.into()),
        origin: asked.origin.or(Some(0)),
        cost: is_register.then(|| asked.cost.unwrap_or(0)),
        flags: is_register.then(|| asked.flags.unwrap_or(DEFAULT_FLAGS)),
        expiration_ms: None,
    };
    Ok((Record::Register { face: face.0, prefix: prefix.as_bytes().into(), cost: body.cost }, body))
}

#[cfg(test)]
mod tests {
    use oche_formats::config::{Layout, Protocol};
    use oche_wire::{AnchorId, Data, InterestBuilder, NameBuf};

    use super::*;

    /// Sends a command from face 300, and checks the answer.
    fn ask(verb: &str, asked: Parameters<'_>, limit: usize, check: impl FnOnce(Response<'_>)) {
        let name = Command { module: b"rib", verb: verb.as_bytes(), parameters: &asked.encode() }
            .to_name();
        let interest =
            InterestBuilder { name: name.as_name(), ..InterestBuilder::default() }.encode();
        let packet = Header { token: b"tok", ..Header::default() }.wrap(&interest);
        let rib = Rib::new(AnchorId(1), Layout::Exact, Protocol::Static, 1);
        let (record, reply) = handle(&packet, FaceId(300), &rib, limit).unwrap();
        let link = LinkPacket::parse(&reply).unwrap();
        let data = Data::parse(link.payload).unwrap();
        let response = Response::parse(data.content).unwrap();
        assert_eq!((link.header.token, data.name), (&b"tok"[..], name.as_name()));
        assert_eq!(record.is_some(), response.code == 200);
        check(response);
    }

    #[test]
    fn a_registration_is_answered_with_every_field_that_ndn_cxx_requires() {
        let prefix: NameBuf = "/a".parse().unwrap();
        let asked = Parameters { name: Some(prefix.as_name()), ..Parameters::default() };
        let expected =
            Parameters { face: Some(300), origin: Some(0), cost: Some(0), flags: Some(1), ..asked };
        ask("register", asked, 1, |response| assert_eq!(response.body, Some(expected)));
    }

    #[test]
    fn what_is_not_allowed_gets_an_error_reply() {
        let (plain, reserved): (NameBuf, NameBuf) =
            ("/a".parse().unwrap(), "/localhop/oche".parse().unwrap());
        let good = Parameters { name: Some(plain.as_name()), ..Parameters::default() };
        for (verb, asked, limit, code) in [
            ("list", good, 1, 501),
            ("register", Parameters::default(), 1, 400),
            ("register", Parameters { name: Some(reserved.as_name()), ..good }, 1, 403),
            ("unregister", Parameters { face: Some(256), ..good }, 1, 403),
            ("register", Parameters { expiration_ms: Some(5), ..good }, 1, 501),
            ("register", good, 0, 503),
        ] {
            ask(verb, asked, limit, |response| assert_eq!(response.code, code));
        }
    }
}
