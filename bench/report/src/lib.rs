//! Results as one HTML page that needs no other file, script or network, and as CSV.
//!
//! **This crate is internal to oche.** All text is escaped, so any name or path may be passed in.
//!
//! ```
//! use oche_report::{Axis, BarPlot, LinePlot, Page, Table};
//!
//! let mut table = Table::new(["method", "Mpps"]);
//! table.row(["oche", "31.5"]);
//!
//! let mut page = Page::new("Lookups");
//! page.heading("Speed").paragraph("One core.").table(&table);
//! page.bars(BarPlot::new("Lookups", Axis::linear("Mpps")).bar("oche", 31.5, "measured"));
//! page.lines(
//!     LinePlot::new("Growth", Axis::log("prefixes"), Axis::log("seconds"))
//!         .series("oche", [(1e3, 0.001), (1e6, 0.5)])
//!         .reference("the paper", [(1e3, 0.002), (1e6, 2.8)]),
//! );
//! assert_eq!(page.to_html().matches("<svg").count(), 2);
//! assert_eq!(table.to_csv(), "method,Mpps\r\noche,31.5\r\n");
//! ```

mod axis;
mod page;
mod plot;
mod points;
mod table;

pub use axis::{Axis, brief};
pub use page::Page;
pub use plot::{BarPlot, LinePlot};
pub use points::PointPlot;
pub use table::Table;
