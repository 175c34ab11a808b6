//! The parts of a lookup that depend on the CPU, and the choice among them at run time.
//!
//! Both operations read a number of bytes that varies from name to name. Portable code must branch
//! on that number; a masked load need not. All of this crate's `unsafe` is here.
#![allow(unsafe_code)]

use oche_wire::Name;

use super::node::{MAX_KEY, Stride};
use super::walk::Walker;
use crate::envelope::array_at;

/// Every kernel gives the same answers.
pub(super) trait Kernel: Copy {
    /// The key that starts `depth` bytes into `name`, little-endian and padded with zeros.
    fn key(self, name: &[u8], depth: usize, stride: Stride) -> u128;

    fn starts_with(self, rest: &[u8], label: &[u8]) -> bool;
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
    fn starts_with(self, rest: &[u8], label: &[u8]) -> bool {
        rest.starts_with(label)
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
    let address = bytes.as_ptr().wrapping_add(at);
    #[cfg(target_arch = "x86_64")]
    // SAFETY: SSE is part of x86-64, and a prefetch of any address neither faults nor reads.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// The kernel that a table uses.
#[derive(Clone, Copy)]
pub(super) enum Cpu {
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx512(avx512::Avx512),
}

impl Cpu {
    pub fn detect() -> Self {
        #[cfg(target_arch = "x86_64")]
        if let Some(kernel) = avx512::Avx512::detect() {
            return Self::Avx512(kernel);
        }
        Self::Portable
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Portable => "portable",
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(_) => "AVX-512",
        }
    }

    #[inline]
    pub fn lookup(self, walker: Walker<'_>, name: Name<'_>) -> Option<u32> {
        match self {
            Self::Portable => walker.lookup(Portable, name),
            #[cfg(target_arch = "x86_64")]
            // SAFETY: an `Avx512` exists only if the CPU has the features that this enables.
            Self::Avx512(kernel) => unsafe { kernel.lookup(walker, name) },
        }
    }

    #[inline]
    pub fn lookup_batch<T>(
        self,
        walker: Walker<'_>,
        names: &[Name<'_>],
        out: &mut [T],
        store: impl Fn(&mut T, Option<u32>),
    ) {
        match self {
            Self::Portable => walker.lookup_batch(Portable, names, out, store),
            #[cfg(target_arch = "x86_64")]
            // SAFETY: as in `lookup`.
            Self::Avx512(kernel) => unsafe { kernel.lookup_batch(walker, names, out, store) },
        }
    }
}

#[cfg(target_arch = "x86_64")]
mod avx512 {
    use std::arch::x86_64::{
        __m128i, _bzhi_u64, _mm_maskz_loadu_epi8, _mm512_cmpneq_epi8_mask, _mm512_maskz_loadu_epi8,
    };

    use super::{Kernel, Name, Stride, Walker, least};

    /// Proof that the CPU has AVX-512 BW and VL, BMI1 and BMI2.
    #[derive(Clone, Copy)]
    pub struct Avx512(());

    impl Avx512 {
        pub fn detect() -> Option<Self> {
            let present = is_x86_feature_detected!("avx512bw")
                && is_x86_feature_detected!("avx512vl")
                && is_x86_feature_detected!("bmi1")
                && is_x86_feature_detected!("bmi2");
            present.then_some(Self(()))
        }

        #[target_feature(enable = "avx512bw,avx512vl,bmi1,bmi2")]
        pub(super) fn lookup(self, walker: Walker<'_>, name: Name<'_>) -> Option<u32> {
            walker.lookup(self, name)
        }

        #[target_feature(enable = "avx512bw,avx512vl,bmi1,bmi2")]
        pub(super) fn lookup_batch<T>(
            self,
            walker: Walker<'_>,
            names: &[Name<'_>],
            out: &mut [T],
            store: impl Fn(&mut T, Option<u32>),
        ) {
            walker.lookup_batch(self, names, out, store);
        }
    }

    impl Kernel for Avx512 {
        #[inline(always)]
        fn key(self, name: &[u8], depth: usize, stride: Stride) -> u128 {
            let rest = &name[depth..];
            // BZHI reads only the low byte of its count.
            let length = least(stride.reach(rest), rest.len()).min(255);
            // SAFETY: `self` proves the features. The mask selects only bytes of `rest`, and a
            // masked load touches no others. Any 16 bytes are a valid `u128`.
            unsafe {
                let mask = _bzhi_u64(u64::MAX, length as u32) as u16;
                let key = _mm_maskz_loadu_epi8(mask, rest.as_ptr().cast());
                std::mem::transmute::<__m128i, u128>(key)
            }
        }

        #[inline(always)]
        fn starts_with(self, rest: &[u8], label: &[u8]) -> bool {
            let common = least(label.len(), rest.len());
            // SAFETY: `self` proves the features. The mask selects only bytes that both slices
            // have, and a masked load touches no others.
            let differing = unsafe {
                let mask = _bzhi_u64(u64::MAX, common as u32);
                let ours = _mm512_maskz_loadu_epi8(mask, rest.as_ptr().cast());
                _mm512_cmpneq_epi8_mask(ours, _mm512_maskz_loadu_epi8(mask, label.as_ptr().cast()))
            };
            // Faults gather in a number, as the compiler would branch on each of several booleans.
            let mut faults = differing | (label.len() - common) as u64;
            if label.len() > 64 {
                faults |= compare_long(rest, label);
            }
            faults == 0
        }
    }

    /// Zero if `rest` starts with a label that one vector does not hold.
    #[cold]
    #[inline(never)]
    fn compare_long(rest: &[u8], label: &[u8]) -> u64 {
        u64::from(!rest.starts_with(label))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::flat::{Body, Shape};
    use crate::{Builder, Table, generate};

    fn assert_is_right_at_every_length(kernel: impl Kernel) {
        let bytes: Vec<u8> = (1..=255).rev().cycle().take(300).collect();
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
            assert!(kernel.starts_with(name, &name[..part]));
            assert_eq!(kernel.starts_with(&name[..part], name), part == length);
            let changed = [&name[..part], &[0], &bytes[part..]].concat();
            assert_eq!(kernel.starts_with(&changed, name), part == length);
        }
    }

    #[test]
    fn each_kernel_reads_no_further_than_its_slices() {
        assert_is_right_at_every_length(Portable);
        #[cfg(target_arch = "x86_64")]
        if let Some(kernel) = avx512::Avx512::detect() {
            assert_is_right_at_every_length(kernel);
        }
    }

    #[test]
    fn the_portable_kernel_finds_every_prefix_whatever_the_cpu() {
        let file = generate::table(2000, 3);
        let routes = file.iter().map(|route| (route.prefix, route.hops as u32));
        let table = Builder::new().seed(3).build(routes.clone()).unwrap();
        let table = Table { body: Body::Trie(Shape::of(&table.header), Cpu::Portable), ..table };
        let (names, values): (Vec<_>, Vec<_>) =
            routes.map(|(name, hops)| (name, Some(hops))).unzip();
        let mut batch = vec![None; names.len()];
        table.lookup_batch(&names, &mut batch);
        assert_eq!(batch, values);
        assert!(names.iter().map(|&name| table.lookup(name)).eq(values));
    }
}
