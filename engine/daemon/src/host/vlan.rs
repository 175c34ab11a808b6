//! Making sure that XDP can tell an interface's VLANs apart.

use oche_formats::config::{Face, Uri};

use crate::Error;
use oche_port::xdp::Interface;

/// A bond or a bridge never sees a tag, because the kernel takes it off in the device below. So a
/// face with `vlan` there moves to the kernel's interface for that VLAN.
pub(crate) fn lift(faces: &mut [Face]) {
    for face in faces {
        let Some(Ok(interface)) = face.interface.as_deref().map(Interface::find) else { continue };
        if !interface.is_stacked {
            continue;
        }
        let (name, mut vlans) = (&interface.name, interface.vlans().into_iter());
        match face.vlan {
            Some(id) => match vlans.find(|(other, _)| *other == id) {
                Some((_, upper)) => (face.interface, face.vlan) = (Some(upper), None),
                None => log::warn!(
                    "face {} cannot receive, because {name} hides VLAN tags; run `{}`, and reload",
                    face.name,
                    interface.add_vlan(id)
                ),
            },
            None if is_ethernet(face) && vlans.next().is_some() => log::warn!(
                "{name} hides VLAN tags, so face {} may also take NDN frames of its VLANs; give \
                 the face a VLAN too, or use UDP",
                face.name
            ),
            None => {}
        }
    }
}

/// Has a NIC leave tags on if these faces need that. An Ethernet face with no VLAN does too, or it
/// would take the NDN frames of every VLAN. This can reset the NIC.
pub(crate) fn keep_tags(faces: &[Face], interface: &Interface) -> Result<(), Error> {
    let name = &interface.name;
    let faces = Vec::from_iter(faces.iter().filter(|face| face.interface.as_ref() == Some(name)));
    let has_vlan = faces.iter().any(|face| face.vlan.is_some());
    if interface.is_stacked || !has_vlan && !faces.iter().copied().any(is_ethernet) {
        return Ok(());
    }
    match interface.keep_vlan_tags() {
        Ok(true) => {
            log::info!("turned off VLAN receive offload on {name}, which hides tags from XDP")
        }
        Err(error) if has_vlan => return Err(error.into()),
        Ok(false) | Err(_) => {}
    }
    Ok(())
}

pub(crate) fn warn_of_filter(face: &Face, interface: &Interface) {
    if let Some(id) = face.vlan
        && !interface.is_stacked
        && interface.filters_vlans()
        && interface.vlans().iter().all(|(known, _)| *known != id)
    {
        log::warn!("{} may filter VLAN {id} out; run `{}`", interface.name, interface.add_vlan(id));
    }
}

fn is_ethernet(face: &Face) -> bool {
    matches!(face.remote, None | Some(Uri::Ether(_)))
}
