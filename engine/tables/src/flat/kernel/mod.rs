//! The parts of a lookup that depend on the CPU, and the choice among them at run time.
//!
//! Both operations read a number of bytes that varies from name to name. Portable code must branch
//! on that number; vector code need not. All of this crate's `unsafe` is here.
#![allow(unsafe_code)]

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;

use std::ops::Range;

use oche_wire::Name;

use super::node::{MAX_KEY, Stride};
use super::walk::Walker;
use crate::envelope::array_at;

/// Every kernel gives the same answers.
pub(super) trait Kernel: Copy {
    /// The key that starts `depth` bytes into `name`, little-endian and padded with zeros.
    fn key(self, name: &[u8], depth: usize, stride: Stride) -> u128;

    /// Whether `name` goes on, after `depth` bytes, with this part of `image`.
    fn has_label(self, name: &[u8], depth: usize, image: &[u8], label: Range<usize>) -> bool;
}

#[derive(Clone, Copy)]
pub(super) struct Portable;

impl Kernel for Portable {
    #[inline(always)]
    fn key(self, name: &[u8], depth: usize, stride: Stride) -> u128 {
        let rest = &name[depth..];
        window(name, depth, least(least(stride.reach(rest), MAX_KEY), rest.len()))
    }

    #[inline(always)]
    fn has_label(self, name: &[u8], depth: usize, image: &[u8], label: Range<usize>) -> bool {
        name[depth..].starts_with(&image[label])
    }
}

/// Up to 16 bytes of a name, little-endian and padded with zeros.
#[inline(always)]
pub(super) fn window(name: &[u8], at: usize, length: usize) -> u128 {
    if name.len() < MAX_KEY {
        return name[at..][..length].iter().rfold(0, |key, &byte| key << 8 | u128::from(byte));
    }
    // Read 16 bytes that hold them, even near the end of the name, and cut them out.
    let start = least(at, name.len() - MAX_KEY);
    let window = u128::from_le_bytes(array_at(name, start));
    window.wrapping_shr(8 * (at - start) as u32) & LOW_BYTES[length]
}

/// For each length, a mask of so many bytes. A load is cheaper than a 128-bit shift.
static LOW_BYTES: [u128; MAX_KEY + 1] = {
    let (mut masks, mut length) = ([0; MAX_KEY + 1], 1);
    while length <= MAX_KEY {
        masks[length] = masks[length - 1] << 8 | 0xff;
        length += 1;
    }
    masks
};

/// The lesser of two lengths. The compiler turns `min` into a branch here, and it mispredicts.
#[inline(always)]
fn least(a: usize, b: usize) -> usize {
    let excess = a.wrapping_sub(b).cast_signed();
    b.wrapping_add_signed(excess & excess >> (isize::BITS - 1))
}

/// Asks for the cache line of `bytes[at]`, which need not exist.
#[inline(always)]
pub(super) fn prefetch(bytes: &[u8], at: usize) {
    oche_prefetch::prefetch(bytes.as_ptr().wrapping_add(at));
}

/// The kernel that a table uses.
#[derive(Clone, Copy)]
pub(super) enum Cpu {
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2(avx2::Avx2),
    #[cfg(target_arch = "x86_64")]
    Avx512(avx512::Avx512),
}

impl Cpu {
    pub fn detect() -> Self {
        Self::present().last().unwrap_or(Self::Portable)
    }

    /// The kernels that this CPU can run, the best last.
    fn present() -> impl Iterator<Item = Self> {
        [
            Some(Self::Portable),
            #[cfg(target_arch = "x86_64")]
            avx2::Avx2::detect().map(Self::Avx2),
            #[cfg(target_arch = "x86_64")]
            avx512::Avx512::detect().map(Self::Avx512),
        ]
        .into_iter()
        .flatten()
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Portable => "portable",
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(_) => "AVX2",
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(_) => "AVX-512",
        }
    }

    #[inline]
    pub fn lookup(self, walker: Walker<'_>, name: Name<'_>) -> Option<u32> {
        match self {
            Self::Portable => walker.lookup(Portable, name),
            #[cfg(target_arch = "x86_64")]
            // SAFETY: a kernel exists only if the CPU has the features that it enables.
            Self::Avx2(kernel) => unsafe { kernel.lookup(walker, name) },
            #[cfg(target_arch = "x86_64")]
            // SAFETY: likewise.
            Self::Avx512(kernel) => unsafe { kernel.lookup(walker, name) },
        }
    }

    #[inline]
    pub fn lookup_batch<T>(
        self,
        walker: Walker<'_>,
        names: &[Name<'_>],
        out: &mut [T],
        store: impl Fn(&mut T, Option<u32>, u32),
    ) {
        match self {
            Self::Portable => walker.lookup_batch(Portable, names, out, store),
            #[cfg(target_arch = "x86_64")]
            // SAFETY: as in `lookup`.
            Self::Avx2(kernel) => unsafe { kernel.lookup_batch(walker, names, out, store) },
            #[cfg(target_arch = "x86_64")]
            // SAFETY: as in `lookup`.
            Self::Avx512(kernel) => unsafe { kernel.lookup_batch(walker, names, out, store) },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::flat::{Body, Shape};
    use crate::{Builder, Table, generate};

    fn assert_is_right_at_every_length(kernel: impl Kernel) {
        let bytes: Vec<u8> = (1..=255).rev().cycle().take(301).collect();
        for (length, part) in
            (0..=300).flat_map(|length| (0..=length).map(move |part| (length, part)))
        {
            let name = &bytes[..length];
            for stride in
                [Stride::COMPONENT, Stride::AFTER_TYPE, Stride::fixed(3), Stride::fixed(16)]
            {
                let mut key: Vec<_> = name[part..].to_vec();
                key.truncate(stride.reach(&key));
                key.resize(MAX_KEY, 0);
                assert_eq!(kernel.key(name, part, stride).to_le_bytes(), key[..]);
            }
            // The label is at the image's start, in its middle, or at its end.
            for (before, after, depth) in
                [(0, 70, 0), (70, 70, 0), (70, 70, 9), (70, 70, 40), (70, 0, 3)]
            {
                let has = |rest: &[u8], label: &[u8]| {
                    let image = [&[7; 70][..before], label, &[7; 70][..after]].concat();
                    let name = [&[9; 40][..depth], rest].concat();
                    kernel.has_label(&name, depth, &image, before..before + label.len())
                };
                assert!(has(name, &name[..part]));
                assert_eq!(has(&name[..part], name), part == length);
                assert_eq!(
                    has(&[&name[..part], &[0], &bytes[part + 1..]].concat(), name),
                    part == length
                );
            }
        }
    }

    #[test]
    fn each_kernel_reads_no_further_than_its_slices() {
        assert_is_right_at_every_length(Portable);
        #[cfg(target_arch = "x86_64")]
        if let Some(kernel) = avx2::Avx2::detect() {
            assert_is_right_at_every_length(kernel);
        }
        #[cfg(target_arch = "x86_64")]
        if let Some(kernel) = avx512::Avx512::detect() {
            assert_is_right_at_every_length(kernel);
        }
    }

    #[test]
    fn each_kernel_finds_every_prefix() {
        let file = generate::table(2000, 3);
        let routes = file.iter().map(|route| (route.prefix, route.hops as u32));
        let built = Builder::new().seed(3).build(routes.clone()).unwrap();
        let (names, values): (Vec<_>, Vec<_>) =
            routes.map(|(name, hops)| (name, Some(hops))).unzip();
        for cpu in Cpu::present() {
            let table = Table { body: Body::Trie(Shape::of(&built.header), cpu), ..built.clone() };
            let mut batch = vec![None; names.len()];
            table.lookup_batch(&names, &mut batch);
            assert_eq!(batch, values, "{}", cpu.name());
            assert!(names.iter().map(|&name| table.lookup(name)).eq(batch), "{}", cpu.name());
        }
    }
}
