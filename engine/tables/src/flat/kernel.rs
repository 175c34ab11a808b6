//! The parts of a lookup that depend on the CPU, and the choice among them at run time.
//!
//! Both operations read a number of bytes that varies from name to name. Portable code must branch
//! on that number; a masked load need not. All of this crate's `unsafe` is here.
#![allow(unsafe_code)]

use oche_wire::Name;

use super::node::MAX_KEY;
use super::walk::Walker;
use crate::envelope::array_at;

/// Every kernel gives the same answers.
pub(super) trait Kernel: Copy {
    /// The 16 bytes of `name` from `depth` on, little-endian, with zeros past its end.
    fn window(self, name: &[u8], depth: usize) -> u128;

    fn starts_with(self, rest: &[u8], label: &[u8]) -> bool;
}

#[derive(Clone, Copy)]
pub(super) struct Portable;

impl Kernel for Portable {
    #[inline(always)]
    fn window(self, name: &[u8], depth: usize) -> u128 {
        let Some(last) = name.len().checked_sub(MAX_KEY) else {
            return name[depth..].iter().rfold(0, |window, &byte| window << 8 | u128::from(byte));
        };
        // Near the end of the name, read its last 16 bytes and shift out the ones already matched.
        let start = depth.min(last);
        u128::from_le_bytes(array_at(name, start)).unbounded_shr(8 * (depth - start) as u32)
    }

    #[inline(always)]
    fn starts_with(self, rest: &[u8], label: &[u8]) -> bool {
        rest.starts_with(label)
    }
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

    use super::{Kernel, MAX_KEY, Name, Walker};

    /// Proof that the CPU has AVX-512 BW and VL, and BMI2.
    #[derive(Clone, Copy)]
    pub struct Avx512(());

    impl Avx512 {
        pub fn detect() -> Option<Self> {
            let present = is_x86_feature_detected!("avx512bw")
                && is_x86_feature_detected!("avx512vl")
                && is_x86_feature_detected!("bmi2");
            present.then_some(Self(()))
        }

        #[target_feature(enable = "avx512bw,avx512vl,bmi2")]
        pub(super) fn lookup(self, walker: Walker<'_>, name: Name<'_>) -> Option<u32> {
            walker.lookup(self, name)
        }

        #[target_feature(enable = "avx512bw,avx512vl,bmi2")]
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
        fn window(self, name: &[u8], depth: usize) -> u128 {
            let rest = &name[depth..];
            // SAFETY: `self` proves the features. The mask selects only bytes of `rest`, and a
            // masked load touches no others. Any 16 bytes are a valid `u128`.
            unsafe {
                let mask = _bzhi_u64(u64::MAX, rest.len().min(MAX_KEY) as u32) as u16;
                std::mem::transmute::<__m128i, u128>(_mm_maskz_loadu_epi8(
                    mask,
                    rest.as_ptr().cast(),
                ))
            }
        }

        #[inline(always)]
        fn starts_with(self, rest: &[u8], label: &[u8]) -> bool {
            if label.len() > 64 {
                return rest.starts_with(label);
            }
            // SAFETY: `self` proves the features. The mask selects only bytes that both slices
            // have, and a masked load touches no others.
            let differing = unsafe {
                let mask = _bzhi_u64(u64::MAX, label.len().min(rest.len()) as u32);
                let ours = _mm512_maskz_loadu_epi8(mask, rest.as_ptr().cast());
                _mm512_cmpneq_epi8_mask(ours, _mm512_maskz_loadu_epi8(mask, label.as_ptr().cast()))
            };
            (differing == 0) & (label.len() <= rest.len())
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Builder, Table, generate};

    fn assert_is_right_at_every_length(kernel: impl Kernel) {
        let bytes: Vec<u8> = (1..=80).collect();
        for (length, part) in
            (0..=80).flat_map(|length| (0..=length).map(move |part| (length, part)))
        {
            let name = &bytes[..length];
            let padded = [&name[part..], &[0; MAX_KEY]].concat();
            assert_eq!(kernel.window(name, part).to_le_bytes(), padded[..MAX_KEY]);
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
        let table = Table { cpu: Cpu::Portable, ..table };
        let (names, values): (Vec<_>, Vec<_>) =
            routes.map(|(name, hops)| (name, Some(hops))).unzip();
        let mut batch = vec![None; names.len()];
        table.lookup_batch(&names, &mut batch);
        assert_eq!(batch, values);
        assert!(names.iter().map(|&name| table.lookup(name)).eq(values));
    }
}
