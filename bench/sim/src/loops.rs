//! Finds a cycle among one prefix's next hops, at the change that closes it.
//!
//! A search from each changed router would be quadratic. So each router has a height that is above
//! those of all its next hops, which proves that there is no cycle. A change raises the router, and
//! whoever forwards to it, as far as it must; if that comes round to the router, there is a cycle.

use std::collections::VecDeque;

/// One prefix's next hops.
pub(crate) trait Graph {
    fn next_hops(&self, router: usize) -> impl Iterator<Item = usize>;
    /// Those that have this router as a next hop, once for each time that they do.
    fn users(&self, router: usize) -> impl Iterator<Item = usize>;
}

#[derive(Clone)]
pub(crate) struct Watch {
    heights: Vec<u32>,
    /// A cycle, while there is one. The heights then mean nothing.
    cycle: Vec<usize>,
}

impl Watch {
    pub fn new(routers: usize) -> Self {
        Self { heights: vec![0; routers], cycle: Vec::new() }
    }

    pub fn has_loop(&self) -> bool {
        !self.cycle.is_empty()
    }

    /// Takes note that one router's next hops have changed. True if that began a loop.
    pub fn changed(&mut self, graph: &impl Graph, router: usize) -> bool {
        let had_loop = self.has_loop();
        if if had_loop { self.cycle.contains(&router) } else { !self.raise(graph, router) } {
            self.start_over(graph);
        }
        self.has_loop() && !had_loop
    }

    fn raise(&mut self, graph: &impl Graph, router: usize) -> bool {
        let needed = graph.next_hops(router).map(|hop| self.heights[hop] + 1).max().unwrap_or(0);
        if self.heights[router] >= needed {
            return true;
        }
        self.heights[router] = needed;
        let (mut waiting, mut next) = (VecDeque::new(), Some(router));
        while let Some(raised) = next {
            for user in graph.users(raised) {
                if self.heights[user] <= self.heights[raised] {
                    if user == router {
                        return false;
                    }
                    self.heights[user] = self.heights[raised] + 1;
                    waiting.push_back(user);
                }
            }
            next = waiting.pop_front();
        }
        true
    }

    /// Kahn's algorithm. A router that it cannot place leads into a cycle.
    fn start_over(&mut self, graph: &impl Graph) {
        let routers = 0..self.heights.len();
        let mut unplaced: Vec<_> = routers.clone().map(|at| graph.next_hops(at).count()).collect();
        let mut ready: Vec<_> = routers.clone().filter(|&at| unplaced[at] == 0).collect();
        self.heights.fill(0);
        while let Some(placed) = ready.pop() {
            for user in graph.users(placed) {
                self.heights[user] = self.heights[user].max(self.heights[placed] + 1);
                unplaced[user] -= 1;
                ready.extend((unplaced[user] == 0).then_some(user));
            }
        }
        self.cycle.clear();
        let mut next = routers.clone().find(|&at| unplaced[at] > 0);
        while let Some(router) = next {
            if let Some(start) = self.cycle.iter().position(|&seen| seen == router) {
                self.cycle.drain(..start);
                break;
            }
            self.cycle.push(router);
            next = graph.next_hops(router).find(|&hop| unplaced[hop] > 0);
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::Rng;

    use super::*;

    impl Graph for Vec<Vec<usize>> {
        fn next_hops(&self, router: usize) -> impl Iterator<Item = usize> {
            self[router].iter().copied()
        }

        fn users(&self, router: usize) -> impl Iterator<Item = usize> {
            (0..self.len()).flat_map(move |at| {
                self[at].iter().filter(move |&&hop| hop == router).map(move |_| at)
            })
        }
    }

    fn walks(graph: &[Vec<usize>], from: usize, steps: usize) -> bool {
        steps == 0 || graph[from].iter().any(|&hop| walks(graph, hop, steps - 1))
    }

    #[test]
    fn it_agrees_with_a_full_search_after_every_change() {
        const ROUTERS: usize = 7;
        let mut random = crate::Draw::Roles.with(1);
        let (mut graph, mut watch, mut begun) = (vec![Vec::new(); ROUTERS], Watch::new(ROUTERS), 0);
        for _ in 0..20_000 {
            let router = random.random_range(..ROUTERS);
            let hops = (0..random.random_range(0..3))
                .map(|_| (router + random.random_range(1..ROUTERS)) % ROUTERS);
            graph[router] = hops.collect();
            begun += u32::from(watch.changed(&graph, router));
            assert_eq!(watch.has_loop(), (0..ROUTERS).any(|from| walks(&graph, from, ROUTERS)));
        }
        assert!(begun > 500, "{begun}");
    }
}
