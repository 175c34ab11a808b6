//! Lists as people have them.

use anyhow::Result;
use oche_table_tools::import::{self, Format, Options, Summary};
use oche_tables::generate::Popularity;

fn options() -> Options {
    Options {
        format: None,
        name_column: None,
        hop_column: None,
        ip_bits: 1,
        popularity: Popularity::Skewed,
        seed: 1,
        skip_bad: false,
    }
}

fn columns(name: &str, hops: &str) -> Options {
    Options { name_column: name.parse().ok(), hop_column: hops.parse().ok(), ..options() }
}

fn read(text: &str, options: &Options) -> Result<(String, Summary)> {
    let (file, summary) = import::read(text.as_bytes(), "list".as_ref(), options)?;
    let mut routes = Vec::new();
    file.write_to(&mut routes)?;
    Ok((String::from_utf8(routes)?, summary))
}

#[track_caller]
fn routes(text: &str, options: &Options) -> String {
    read(text, options).unwrap().0
}

#[test]
fn spellings_of_one_url_give_one_route() {
    let spellings = [
        "www.example.com/caf%C3%A9",
        "HTTPS://user@WWW.Example.COM.:8443/café/?q=a,b#top",
        "http://www.example.com//x/../café/.",
        "ndn:/com/example/www/café",
    ];
    let (file, summary) = read(&spellings.join("\r\n"), &options()).unwrap();
    assert!(file.starts_with("/com/example/www/caf%C3%A9 "), "{file}");
    assert_eq!((summary.format, summary.prefixes, summary.duplicates), (Format::Urls, 1, 3));
    assert!(summary.synthetic_hops);
}

#[test]
fn a_row_that_starts_with_a_failed_formula_is_no_comment() {
    let text = "rank,domain,hop\n#N/A,example.com,a\n#2,example.net,c\n3,example.org,b";
    assert_eq!(routes(text, &options()), "/com/example a\n/org/example b\n");
}

#[test]
fn a_list_of_hosts_keeps_its_hops_and_drops_paths() {
    let text = "https://a.example/x core, backup\n[2001:DB8::1]:80\tedge\n192.0.2.1:80 edge\n";
    let hosts = Options { format: Some(Format::Hosts), ..options() };
    assert_eq!(
        routes(text, &hosts),
        "/example/a core,backup\n/2001%3Adb8%3A%3A1 edge\n/192.0.2.1 edge\n"
    );
}

#[test]
fn a_made_up_hop_depends_on_the_name_and_the_seed_alone() {
    let list = |numbers: std::ops::Range<u32>| {
        numbers.map(|n| format!("h{n}.example\n")).collect::<String>()
    };
    let (all, end) = (routes(&list(0..2000), &options()), routes(&list(1000..2000), &options()));
    assert!(all.ends_with(&end));
    assert_ne!(all, routes(&list(0..2000), &Options { seed: 2, ..options() }));
    let popular = |routes: &str| {
        routes.lines().filter(|line| matches!(line.as_bytes(), [.., b' ', b'1'..=b'4'])).count()
    };
    assert!((1350..1530).contains(&popular(&all)), "{}", popular(&all));
    let uniform = routes(&list(0..2000), &Options { popularity: Popularity::Uniform, ..options() });
    assert!((200..300).contains(&popular(&uniform)), "{}", popular(&uniform));
}

#[test]
fn every_way_of_saving_columns_gives_the_same_routes() {
    let clean = "id,Domain,note,Next hop\n1,a.example,,\"x,y\"\n2,b.example,\"two\nlines\",z\n";
    let forms = [
        clean.into(),
        format!("sep=,\nRoutes, as of today\n\n{clean},,,\n{clean}"),
        "id;Domain;note;Next hop\r\n1;a.example;;x,y\r\n2; \"b.example\" ;5\" disk;z;;\r\n".into(),
        "\u{feff}id\tDomain\tnote\tNext hop\n\ta.example\t\tx,y\n\tb.example\t\tz".into(),
    ];
    for form in &forms {
        for options in
            [options(), columns("domain", "next_hop"), columns("2", "4"), columns("2", "Next hop")]
        {
            assert_eq!(
                routes(form, &options),
                "/example/a x,y\n/example/b z\n",
                "{form:?}, {options:?}"
            );
        }
    }
}

#[test]
fn a_ranked_list_needs_no_header_and_no_options() {
    assert_eq!(
        routes("1,a.example\n2,b.example\n", &options()),
        routes("a.example\nb.example\n", &options())
    );
}

#[test]
fn an_ip_prefix_has_a_component_for_each_bit() {
    let text = "; a comment\n160.0.0.0/3\t7\n0.0.0.0/0\t8\n4000::/2\t9\n";
    assert_eq!(routes(text, &options()), "/ipv4/1/0/1 7\n/ipv4 8\n/ipv6/0/1 9\n");
}

#[test]
fn wider_components_expand_a_prefix_around_longer_ones() {
    let file = routes(
        "10.0.0.0/14 a\n10.2.0.0/16 b\n10.0.0.0/8 c\n",
        &Options { ip_bits: 8, ..options() },
    );
    assert_eq!(file, "/ipv4/10/2 b\n/ipv4/10/0 a\n/ipv4/10/1 a\n/ipv4/10/3 a\n/ipv4/10 c\n");
}

#[test]
fn nfdc_hops_are_ranked_by_cost_and_other_sections_are_ignored() {
    let fib = "FIB:\n  / nexthops={faceid=272 (cost=50), faceid=262 (cost=9)}\n  /a nexthops={}\n";
    let report =
        format!("General NFD status:\n  version=24.07\n{fib}RIB:\n  / routes={{nexthop=1}}\n");
    for text in [fib, &fib[5..], &report] {
        let (file, summary) = read(text, &options()).unwrap();
        assert_eq!((&file[..], summary.skipped), ("/ 262:9,272:50\n", 1));
    }
}

#[test]
fn a_bad_line_is_named_with_its_cause_or_skipped_on_request() {
    for (text, cause) in [
        ("a.example\nb..example", "the host has a dot too many"),
        ("a.example\nb.example/my file", "this line has a second word"),
        ("a.example x\nb.example", "the prefix has no next hop"),
        ("a.example x\n2 b.example", "a number is not a host"),
        ("a.example x\nhttp://a.example y", "line 1 gives this prefix other hops"),
        ("a.example\nb\u{200b}.example", "there is an invisible character"),
        ("10.0.0.0/8\n10.0.0.1/8", "the address has bits set after its first 8"),
        ("10.0.0.0/8\n10.0.0.0/33", "the prefix's length must be from 0 to 32"),
        ("10.0.0.0/8\n10.0.0/8", "this is not an IP prefix"),
        ("name,hop\na.example,x,y", "the row has more cells than the header"),
        ("name,hop\na.example", "the row has nothing in column 2"),
        ("name,hop\na.example,#x", "the prefix has no next hop"),
        ("FIB:\n/a nexthops={faceid=1}", "`nfdc fib list` prints lines such as"),
    ] {
        let message = read(text, &options()).unwrap_err().to_string();
        assert!(message.starts_with(&format!("list:2: {cause}")), "{message}");
        let summary = read(text, &Options { skip_bad: true, ..options() }).unwrap().1;
        assert!(
            summary.skipped == 1 && summary.notes.last().unwrap().contains(cause),
            "{summary:?}"
        );
    }
}

#[test]
fn a_missing_column_and_an_open_quote_are_always_refused() {
    let lenient = Options { skip_bad: true, ..columns("name", "port") };
    let message = |text| read(text, &lenient).unwrap_err().to_string();
    assert!(
        message("name,hop\na.example,x\n")
            .contains(r#"cannot find the columns among ["name", "hop"]"#)
    );
    assert_eq!(
        message("name,port,note\na.example,x,\"oops\nb.example,y,\n"),
        "list:2: a quote is never closed"
    );
}

/// The prefixes alone, and how many lines were skipped.
#[track_caller]
fn prefixes(text: &str, options: &Options) -> (String, usize) {
    let (file, summary) = read(text, options).unwrap();
    (Vec::from_iter(file.lines().flat_map(|it| it.split(' ').next())).join(" "), summary.skipped)
}

#[test]
fn lists_are_read_in_the_forms_that_they_are_published_in() {
    for (text, expected, skipped) in [
        ("# hosts\n::1 localhost\n0.0.0.0 a.example b.example # two", "/example/a /example/b", 1),
        (
            "[Adblock Plus]\n! c\n||a.example^$image\n||b.example/x^\n##.ad\n@@||c.example^",
            "/example/a",
            3,
        ),
        ("||a.example\n||ads.\n||b.example/x.js", "/example/a", 2),
        ("Domain name,City\na.example,Oslo", "/example/a", 0),
        ("// list\ncom\n*.ck\n!www.ck\n// caf\u{fffd}", "/com /ck /ck/www", 0),
        ("ccnx:/a/b\nlci:/c", "/a/b /c", 0),
        ("a\u{3002}example", "/example/a", 0),
        ("1,com\n2,a.example\n3,io", "/com /example/a /io", 0),
        ("rank,site\n1,com\n2,a.example", "/com /example/a", 1),
        ("url,note\na.example,lost \u{fffd}\u{200b}", "/example/a", 0),
    ] {
        assert_eq!(prefixes(text, &options()), (expected.into(), skipped), "{text}");
    }
    let second = Options { name_column: "2".parse().ok(), ..options() };
    assert_eq!(prefixes("1,com\n2,net", &second), ("/com /net".into(), 0));
    let error = read("url,note\na\u{fffd}.example,", &options()).unwrap_err();
    assert!(error.to_string().starts_with("list:2: there is a U+FFFD"), "{error}");
}

#[test]
fn a_column_is_used_or_else_named() {
    for text in ["7,example.com,core", "7,example.com,core,"] {
        assert_eq!(routes(text, &options()), "/com/example core\n");
    }
    let notes = read("prefix,port\n/a,1", &options()).unwrap().1.notes.concat();
    assert!(notes.ends_with("not used: column 2 (\"port\"); --hop-column takes hops from one"));
    let notes = read("a.example,,x,", &options()).unwrap().1.notes.concat();
    assert!(notes.contains("not used: column 2, 3;"), "{notes}");
    let error = read("1,a b\n2,c.example", &options()).unwrap_err();
    assert!(error.to_string().starts_with("list:1: "), "{error}");
}

#[test]
fn nfdcs_routes_are_gathered_by_prefix() {
    let text = "prefix=/a nexthop=264 origin=nlsr cost=25\nprefix=/b nexthop=1 origin=app cost=0\n\
                prefix=/a nexthop=262 origin=static cost=10\nprefix=/a nexthop=262 origin=app cost=30";
    assert_eq!(routes(text, &options()), "/a 262:10,264:25\n/b 1:0\n");
}

#[test]
fn a_zip_archive_of_one_list_is_that_list() {
    let read = |members: &[&str]| {
        let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
        for member in members {
            archive.start_file(*member, zip::write::SimpleFileOptions::default()).unwrap();
            std::io::Write::write_all(&mut archive, b"1,a.example\n2,b.example\n").unwrap();
        }
        import::read(&archive.finish().unwrap().into_inner()[..], "a.zip".as_ref(), &options())
    };
    assert_eq!(read(&["top.csv", "__MACOSX/._top.csv"]).unwrap().0.len(), 2);
    assert!(read(&["a.csv", "b.csv"]).unwrap_err().to_string().contains("must hold one file"));
}
