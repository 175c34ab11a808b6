//! Why a payload was refused.

/// Why a neighbour's payload, or a part of it, was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, thiserror::Error)]
#[non_exhaustive]
pub enum Reject {
    /// The bytes break the format.
    #[error("the routing payload is malformed")]
    Malformed,
    /// The format version, or a record that may not be skipped, is unknown.
    #[error("the neighbour uses a newer routing format; upgrade this router")]
    UnknownFormat,
    /// The payload belongs to another routing protocol.
    #[error("the neighbour runs another routing protocol; configure the same one on both")]
    WrongProtocol,
    /// The face has no link that is up.
    #[error("a routing payload arrived on a link that is down")]
    LinkDown,
    /// The payload belongs to an earlier session. A few are normal after a restart.
    #[error("the routing payload belongs to an earlier session")]
    OldSession,
    /// The neighbour has this router's id.
    #[error("the neighbour has this router's id; give one of them another name")]
    SameId,
    /// A router that is not a neighbour speaks in this router's name. The payload was taken.
    #[error("another router in the network has this router's name; give one of them another")]
    NameTaken,
    /// Prefixes outside the link's list were left out. The rest of the payload was taken.
    #[error("the neighbour announces a prefix that its face does not allow")]
    PrefixNotAllowed,
    /// Prefixes over the link's limit were left out. The rest of the payload was taken.
    #[error("the neighbour announces more prefixes than its face allows")]
    TooManyPrefixes,
    /// Anchors or routers over the limit were left out. The rest of the payload was taken.
    #[error("the network has more than 65,536 anchors, or under LSCR routers")]
    TooManyAnchors,
    /// Multicast prefixes over the limit were left out. The rest of the payload was taken.
    #[error("the network has more than 16,384 multicast prefixes")]
    TooManyTrees,
    /// Route requests over the link's rate were left out.
    #[error("the neighbour sends route requests faster than its face allows")]
    TooManyRequests,
}

impl Reject {
    /// The name of its drop counter.
    pub fn name(self) -> &'static str {
        match self {
            Self::Malformed => "routing_malformed",
            Self::UnknownFormat => "routing_unknown_format",
            Self::WrongProtocol => "routing_wrong_protocol",
            Self::LinkDown => "routing_link_down",
            Self::OldSession => "routing_old_session",
            Self::SameId => "routing_same_router_id",
            Self::NameTaken => "routing_name_taken",
            Self::PrefixNotAllowed => "routing_prefix_not_allowed",
            Self::TooManyRequests => "routing_too_many_requests",
            Self::TooManyTrees => "routing_too_many_trees",
            Self::TooManyPrefixes => "routing_too_many_prefixes",
            Self::TooManyAnchors => "routing_too_many_anchors",
        }
    }

    pub(crate) fn is_over_limit(self) -> bool {
        matches!(self, Self::TooManyPrefixes | Self::TooManyAnchors | Self::TooManyTrees)
    }
}

impl From<oche_wire::Error> for Reject {
    fn from(_: oche_wire::Error) -> Self {
        Self::Malformed
    }
}
