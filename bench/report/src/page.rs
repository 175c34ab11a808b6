//! The HTML page.

use plotters::style::RGBColor;

use crate::plot::Legend;
use crate::{BarPlot, LinePlot, PointPlot, Table};

const STYLE: &str = "\
body{font:15px/1.5 system-ui,sans-serif;color:#1b1b1b;background:#fff;max-width:64rem;margin:2rem auto;padding:0 1rem}
h1,code{overflow-wrap:anywhere}h2{margin-top:2.5rem;border-bottom:1px solid #ccc}p{max-width:50rem}
.table{overflow-x:auto}table{border-collapse:collapse;font-size:14px;font-variant-numeric:tabular-nums}
th,td{padding:.25rem .6rem;border-bottom:1px solid #e4e4e4;text-align:left}th{vertical-align:bottom}
.number{text-align:right}td.number{white-space:nowrap}
figure{margin:1.5rem 0}figcaption{font-weight:600}svg{max-width:100%;height:auto}
.key{display:inline-block;margin-right:1.2rem;font-size:14px}
.key i{display:inline-block;width:1.4rem;margin-right:.4rem;vertical-align:middle}";

/// A page, built from the top down.
#[derive(Clone, Debug)]
pub struct Page {
    title: String,
    body: String,
}

impl Page {
    /// A page with only its title.
    pub fn new(title: &str) -> Self {
        Self { title: escape(title), body: String::new() }
    }

    /// Starts a section.
    pub fn heading(&mut self, text: &str) -> &mut Self {
        self.push(format!("<h2>{}</h2>", escape(text)))
    }

    /// Adds plain text.
    pub fn paragraph(&mut self, text: &str) -> &mut Self {
        self.push(format!("<p>{}</p>", escape(text)))
    }

    /// Adds text that could be typed.
    pub fn code(&mut self, text: &str) -> &mut Self {
        self.push(format!("<p><code>{}</code></p>", escape(text)))
    }

    /// Adds a table. Columns of numbers are aligned to the right.
    pub fn table(&mut self, table: &Table) -> &mut Self {
        let is_number =
            |cell: &String| !cell.trim_end_matches(['k', 'M', 'G']).contains(char::is_alphabetic);
        let numeric =
            |column: usize| table.rows.iter().filter_map(|row| row.get(column)).all(is_number);
        let classes: Vec<_> = (0..table.heads.len())
            .map(|at| if numeric(at) { " class=number" } else { "" })
            .collect();
        let row = |tag: &str, cells: &[String]| {
            let cells = cells
                .iter()
                .zip(&classes)
                .map(|(cell, class)| format!("<{tag}{class}>{}</{tag}>", escape(cell)));
            format!("<tr>{}</tr>\n", cells.collect::<String>())
        };
        let rows: String = table.rows.iter().map(|cells| row("td", cells)).collect();
        self.push(format!(
            "<div class=table><table>\n{}{rows}</table></div>",
            row("th", &table.heads)
        ))
    }

    /// Adds a plot of lines.
    pub fn lines(&mut self, plot: &LinePlot) -> &mut Self {
        self.figure(&plot.title, plot.legend(), &plot.to_svg())
    }

    /// Adds a plot of points.
    pub fn points(&mut self, plot: &PointPlot) -> &mut Self {
        self.figure(&plot.title, plot.legend(), &plot.to_svg())
    }

    /// Adds a plot of bars.
    pub fn bars(&mut self, plot: &BarPlot) -> &mut Self {
        self.figure(&plot.title, plot.legend(), &plot.to_svg())
    }

    /// The whole document.
    pub fn to_html(&self) -> String {
        let Self { title, body } = self;
        format!(
            "<!doctype html>\n<html lang=en>\n<meta charset=utf-8>\n\
             <meta name=viewport content=\"width=device-width,initial-scale=1\">\n\
             <title>{title}</title>\n<style>\n{STYLE}\n</style>\n<h1>{title}</h1>\n{body}</html>\n"
        )
    }

    fn figure(&mut self, title: &str, legend: Legend, svg: &str) -> &mut Self {
        let key = |(name, RGBColor(red, green, blue), is_dashed): (String, _, _)| {
            let line = if is_dashed { "3px dashed" } else { "6px solid" };
            let sample = format!("<i style=\"border-top:{line} rgb({red},{green},{blue})\"></i>");
            format!("<span class=key>{sample}{}</span>", escape(&name))
        };
        let keys: String = legend.into_iter().map(key).collect();
        // Inside HTML the namespace is implied, and without it the page holds no address at all.
        let svg = svg.replacen(" xmlns=\"http://www.w3.org/2000/svg\"", "", 1);
        self.push(format!(
            "<figure><figcaption>{}</figcaption><div>{keys}</div>\n{svg}</figure>",
            escape(title)
        ))
    }

    fn push(&mut self, html: String) -> &mut Self {
        self.body.extend([&html, "\n"]);
        self
    }
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Axis;

    #[test]
    fn markup_stays_text_wherever_it_is_given() {
        let text = "<script>";
        let mut page = Page::new(text);
        page.heading(text).paragraph(text).table(Table::new([text]).row([text]));
        page.bars(BarPlot::new(text, Axis::linear(text)).bar(text, 1.0, text).bar("", 2.0, ""));
        page.lines(
            LinePlot::new(text, Axis::log(text), Axis::linear(text)).series(text, [(1.0, 1.0)]),
        );
        let html = page.to_html();
        assert_eq!(
            (html.matches("<script").count(), html.matches("&lt;script&gt;").count()),
            (0, 14)
        );
        assert!(!html.contains("http"));
    }

    #[test]
    fn plots_take_no_values_equal_values_and_values_that_they_cannot_show() {
        for values in [&[][..], &[0.0], &[5.0, 5.0], &[f64::NAN, f64::INFINITY, -1.0, 1e-9, 1e12]] {
            for axis in [Axis::linear("x"), Axis::log("x")] {
                let (mut bars, mut lines) =
                    (BarPlot::new("", axis.clone()), LinePlot::new("", axis.clone(), axis));
                lines.reference("line", values.iter().map(|&value| (value, value)));
                values.iter().for_each(|&value| _ = bars.bar("bar", value, ""));
                let html = Page::new("").bars(&bars).lines(&lines).to_html();
                assert!(html.matches("</svg>").count() == 2 && !html.contains("NaN"), "{html}");
            }
        }
    }
}
