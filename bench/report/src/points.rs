//! A plot of labelled points.

use std::ops::RangeInclusive;

use plotters::prelude::*;

use crate::axis::{Axis, brief};
use crate::plot::{FONT, GRID, Legend, colour, svg};

/// The room of a short label, in pixels.
const LABEL: (i32, i32) = (22, 13);

/// Points, each with a short label and an error bar.
#[derive(Clone, Debug)]
pub struct PointPlot {
    pub(crate) title: String,
    axes: [Axis; 2],
    points: Vec<Point>,
    groups: Vec<String>,
}

#[derive(Clone, Debug)]
struct Point {
    label: String,
    at: (f64, f64),
    range: (f64, f64),
    group: usize,
}

impl PointPlot {
    /// A plot with no points.
    pub fn new(title: impl Into<String>, x: Axis, y: Axis) -> Self {
        Self { title: title.into(), axes: [x, y], points: Vec::new(), groups: Vec::new() }
    }

    /// Adds a point whose height varies within a range. The points of a group share a colour.
    pub fn point(
        &mut self,
        label: String,
        at: (f64, f64),
        range: RangeInclusive<f64>,
        group: &str,
    ) {
        if !self.groups.iter().any(|known| known == group) {
            self.groups.push(group.into());
        }
        let (range, [x, y]) = (range.into_inner(), &self.axes);
        let is_shown = x.shows(at.0) && [at.1, range.0, range.1].into_iter().all(|it| y.shows(it));
        let group = self.groups.iter().position(|known| known == group).filter(|_| is_shown);
        self.points.extend(group.map(|group| Point { label, at, range, group }));
    }

    pub(crate) fn legend(&self) -> Legend {
        (0..)
            .zip(&self.groups)
            .map(|(index, group)| (group.clone(), colour(index), false))
            .collect()
    }

    pub(crate) fn to_svg(&self) -> String {
        let (points, [x, y]) = (self.points.iter(), &self.axes);
        let heights = points.clone().flat_map(|it| [it.range.0, it.range.1]);
        let scales = (x.fit(points.map(|it| it.at.0), 0.08), y.fit(heights, 0.08));
        svg(440, |area| {
            let mut chart = ChartBuilder::on(area);
            chart.margin(12).x_label_area_size(44).y_label_area_size(72);
            let mut chart = chart.build_cartesian_2d(scales.0, scales.1)?;
            let mut mesh = chart.configure_mesh();
            mesh.bold_line_style(GRID).max_light_lines(0).label_style(FONT);
            mesh.x_desc(&x.title).y_desc(&y.title);
            mesh.x_label_formatter(&|&x| brief(x)).y_label_formatter(&|&y| brief(y)).draw()?;
            let mut taken = Vec::from_iter(self.points.iter().map(|it| {
                let (x, y) = chart.backend_coord(&it.at);
                (x - LABEL.0 / 2, y - LABEL.1 / 2)
            }));
            for Point { label, at, range, group } in &self.points {
                let style = colour(*group).filled();
                chart.draw_series([ErrorBar::new_vertical(
                    at.0, range.0, at.1, range.1, style, 8,
                )])?;
                // A label moves right until it covers no point and no other label.
                let (x, y) = chart.backend_coord(at);
                let mut place = (x + LABEL.0 / 2, y - LABEL.1 / 2);
                while taken
                    .iter()
                    .any(|it| (it.0 - place.0).abs() < LABEL.0 && (it.1 - place.1).abs() < LABEL.1)
                {
                    place.0 += 2;
                }
                taken.push(place);
                area.draw(&Text::new(label.as_str(), place, FONT))?;
            }
            Ok(())
        })
    }
}
