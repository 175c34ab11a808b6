//! Estimating a round trip, as in RFC 6298.

use crate::Millis;

/// The timeout before anything has been measured.
const INITIAL: Millis = 1000;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Rtt {
    /// SRTT and RTTVAR.
    estimate: Option<[f32; 2]>,
}

impl Rtt {
    pub fn add(&mut self, sample: Millis) {
        let sample = sample as f32;
        self.estimate = Some(match self.estimate {
            Some([smooth, variation]) => [
                smooth + (sample - smooth) / 8.0,
                variation + ((sample - smooth).abs() - variation) / 4.0,
            ],
            None => [sample, sample / 2.0],
        });
    }

    /// To the nearest millisecond, so that the clock's grain does not tell equals apart.
    pub fn smooth(&self) -> Option<Millis> {
        self.estimate.map(|[smooth, _]| smooth.round() as Millis)
    }

    /// It is at least `margin` more than the round trip.
    pub fn timeout(&self, margin: Millis) -> Millis {
        self.estimate.map_or(INITIAL, |[smooth, variation]| {
            smooth as Millis + margin.max((4.0 * variation) as Millis)
        })
    }
}
