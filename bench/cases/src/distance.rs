//! How far apart two cores are.
//!
//! Over memif a forwarder spends most of its time on cache lines that the generator's core has
//! written. A hypervisor moves its guest's cores, and for minutes at a time they may share no
//! cache. testpmd is then three times slower, oche much less so, and a ratio would flatter oche.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use oche_generator::pin;

/// A cache line's round trip takes 40 to 150 ns between cores that share a cache, and 400 ns or
/// more between an EPYC's dies or between sockets.
const NEAR: Duration = Duration::from_nanos(300);
const TRIPS: u32 = 200;
/// The best of so many times is taken, because an interrupt spoils one.
const TIMES: u32 = 8;
/// Two threads that cannot both run are not waited for.
const LONGEST: Duration = Duration::from_millis(50);
/// A hypervisor places a core anew when it wakes.
const REST: Duration = Duration::from_millis(20);

/// Whether two cores share a cache just now. On a host too busy to tell, they pass for near.
pub(crate) fn are_near(cores: [usize; 2]) -> Result<bool> {
    let (ball, started) = (&AtomicU32::new(0), Instant::now());
    let play = |side: u32| {
        pin(cores[side as usize])?;
        let time = |set: u32| {
            let began = Instant::now();
            for turn in (set * TRIPS..(set + 1) * TRIPS).map(|trip| 2 * trip + side) {
                while !(0..1000).any(|_| ball.load(Relaxed) == turn) {
                    (started.elapsed() < LONGEST).then_some(())?;
                }
                ball.store(turn + 1, Relaxed);
            }
            Some(began.elapsed() / TRIPS)
        };
        anyhow::Ok((0..TIMES).map_while(time).min())
    };
    thread::scope(|scope| {
        let [first, second] = [0, 1].map(|side| scope.spawn(move || play(side)));
        let [trip, other] = [first, second].map(|it| it.join().expect("it does not panic"));
        other?;
        Ok(trip?.is_none_or(|trip| trip <= NEAR))
    })
}

/// Waits until they do, for as long as is left of `patience`, and says whether they do.
pub(crate) fn wait_until_near(cores: [usize; 2], patience: &mut Duration) -> Result<bool> {
    while !are_near(cores)? {
        let Some(left) = patience.checked_sub(REST) else { return Ok(false) };
        thread::sleep(REST);
        *patience = left;
    }
    Ok(true)
}
