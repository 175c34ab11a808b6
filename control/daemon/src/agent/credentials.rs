//! Reading the files that `[hub]` and `[leaf]` name.

use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};

use oche_formats::config::{self, Config};
use oche_formats::text::{self, FileError};
use oche_registration::{Certificate, Policy, Signer, decode_base64};

use crate::clock;

/// No certificate or SafeBag is nearly so large.
const MAX_FILE: u64 = 64 << 10;
/// How each of those begins, where it is not text.
const BINARY: [u8; 2] = [6, 128];

/// A router's roles, with their keys.
#[derive(Default)]
pub(crate) struct Credentials {
    pub hub: Option<Policy>,
    pub readvertises_to_nlsr: bool,
    pub leaf: Option<Leaf>,
}

pub(crate) struct Leaf {
    pub config: config::Leaf,
    pub signer: Signer,
    /// Its own, and its issuers'.
    pub certificates: Vec<Certificate>,
}

/// Checks that a configuration's certificates and keys can be read, and returns warnings about them.
pub fn check_credentials(config: &Config) -> Result<Vec<String>, FileError> {
    Credentials::read(config).map(|credentials| credentials.warnings())
}

impl Credentials {
    pub fn read(config: &Config) -> Result<Self, FileError> {
        let hub = |hub: &config::Hub| {
            let (open_prefixes, is_insecure) = (hub.open_prefixes.clone(), hub.insecure);
            Ok(Policy { anchors: certificates(&hub.trust_anchors)?, open_prefixes, is_insecure })
        };
        let leaf = |leaf: &config::Leaf| {
            let password = text::read(&leaf.password_file)?;
            let password = password.lines().next().unwrap_or_default().as_bytes();
            let signer = Signer::open(&read(&leaf.safebag)?, password)
                .map_err(|error| FileError::new(&leaf.safebag, None, error))?;
            let certificates =
                [vec![signer.certificate.clone()], certificates(&leaf.certificates)?];
            Ok(Leaf { config: leaf.clone(), signer, certificates: certificates.concat() })
        };
        Ok(Self {
            hub: config.hub.as_ref().map(hub).transpose()?,
            readvertises_to_nlsr: config.hub.as_ref().is_some_and(|hub| hub.readvertise_nlsr),
            leaf: config.leaf.as_ref().map(leaf).transpose()?,
        })
    }

    pub fn is_empty(&self) -> bool {
        self.hub.is_none() && self.leaf.is_none()
    }

    pub fn warnings(&self) -> Vec<String> {
        let anchors = self.hub.iter().flat_map(|hub| &hub.anchors);
        let all = anchors.chain(self.leaf.iter().flat_map(|leaf| &leaf.certificates));
        let invalid = all.filter(|certificate| !certificate.is_valid_at(clock::unix_ms()));
        invalid
            .map(|it| format!("the certificate {} is outside its validity period", it.name()))
            .collect()
    }
}

/// Those in these files, and in the files of these folders that are not hidden.
fn certificates(paths: &[PathBuf]) -> Result<Vec<Certificate>, FileError> {
    let mut files = Vec::new();
    for path in paths {
        let Ok(entries) = fs::read_dir(path) else {
            files.push(path.clone());
            continue;
        };
        let shown =
            entries.flatten().filter(|it| !it.file_name().as_encoded_bytes().starts_with(b"."));
        let (before, found) = (files.len(), shown.map(|entry| entry.path()));
        files.extend(found.filter(|path| path.is_file()));
        if files.len() == before {
            return Err(FileError::new(path, None, "this folder has no certificate"));
        }
    }
    let parse = |path: &PathBuf| {
        Certificate::parse(&read(path)?).map_err(|error| FileError::new(path, None, error))
    };
    files.iter().map(parse).collect()
}

/// A file's element, whether it is saved as it is or in Base64. Anything else gives no bytes.
fn read(path: &Path) -> Result<Vec<u8>, FileError> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_FILE + 1).read_to_end(&mut bytes))
        .map_err(|error| FileError::new(path, None, format!("cannot read it: {error}")))?;
    match bytes.first() {
        _ if bytes.len() as u64 > MAX_FILE => {
            Err(FileError::new(path, None, "it is over the limit of 64 KiB"))
        }
        Some(first) if BINARY.contains(first) => Ok(bytes),
        _ => Ok(text::decode(path, &bytes)
            .ok()
            .and_then(|it| decode_base64(&it))
            .unwrap_or_default()),
    }
}
