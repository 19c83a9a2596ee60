use super::*;
use std::io::Write;

fn read(bytes: &[u8]) -> Result<Vec<Vec<(f64, f64)>>> {
    let data = Measurements::from_bytes(bytes, None, &["mother".to_owned(), "bud".to_owned()], 100.0)?;
    Ok(data.curves.iter().map(|curve| curve.points.iter().map(|point| (point.time, point.value)).collect()).collect())
}

#[test]
fn tables_as_laboratories_save_them_give_the_same_curves() {
    let clean = "t,mother,bud\n1.5,0.875,0.25\n30,0.5,\n";
    let utf16: Vec<u8> = "\u{feff}Time\tMother\tBud\r\n1,5\t0,875\t0,25\r\n30\t0,5\t\r\n"
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    let variants: [&[u8]; 7] = [
        b"\xef\xbb\xbft;mother;bud\r\n1,5;0,875;0,25\r\n30;0,5;\r\n",
        &utf16,
        b"Cell 7, 25 \xb0C, time course\n\nTime\tTime [s]\tMother (a.u.)\tBUD\tnote\n1\t-3\t1\t1\tbefore\n2\t1.5\t0.875\t0.25\t\n\t\t\t\t\n3\t30\t0.5\tNaN\n\0",
        b"sep=,\n\"t\",\"mother\",\"bud\"\n\"1,5\",\"0,875\",\"0,25\"\n\"30\",\"0,5\",\"\"\n",
        b"# t   bud   mother\n30  NA  5e-1\n1.5   0.25   0.875\n",
        b"t, mother, bud,\rs, a.u., a.u.,\r1.5, 0.875, 0.25,\r30, 0.5\r",
        b"time_s,mother,bud\n1.5,.875,+0.25\n30,0.5,-\n500,0.1,0.1\n",
    ];
    assert_eq!(read(clean.as_bytes()).unwrap(), [vec![(1.5, 0.875), (30.0, 0.5)], vec![(1.5, 0.25)]]);
    for variant in variants {
        assert_eq!(read(variant).unwrap(), read(clean.as_bytes()).unwrap(), "{}", String::from_utf8_lossy(variant));
    }
}

#[test]
fn a_spreadsheet_error_in_the_first_column_is_no_comment() {
    for error in ["#DIV/0!", "#NAME?", "#N/A", "#####"] {
        assert!(read(format!("t,mother,bud\n{error},0.9,0.3\n30,0.5,0.1\n").as_bytes()).is_err(), "{error}");
    }
    assert!(read(b"t,mother,bud\n#1.5,0.9,0.3\n#####\n30,0.5,0.1\n").is_ok());
}

#[test]
fn ambiguous_tables_are_refused_with_the_cause() {
    let cases = [
        ("t,mother\n1,5,0,875\n", "line 2: there are 4 cells"),
        ("t\tmother\n15\t1,250\n", "decimals or thousands"),
        ("t;mother\n1,5;0.5\n", "with a point"),
        ("t,mother,mother\n1,2,3\n", "could both be"),
        ("t,mohter\n1,2\n", "did you mean `mohter`"),
        ("t,mother\n1,2\n\n2,oops\n", "line 4: `oops`"),
        ("t,mother,mother_sd\n1,2,0\n", "not positive"),
        ("1,2\n3,4\n", "no header"),
    ];
    for (text, expected) in cases {
        let message = read(text.as_bytes()).unwrap_err().to_string();
        assert!(message.contains(expected), "{text}: {message}");
    }
}

fn mother(bytes: &[u8], sheet: Option<&str>) -> Result<Measurements> {
    Measurements::from_bytes(bytes, sheet, &["mother".to_owned()], 100.0)
}

#[track_caller]
fn assert_refused(result: Result<Measurements>, words: &str) {
    let message = result.unwrap_err().to_string();
    assert!(message.contains(words), "{message}");
}

#[test]
fn stray_quotes_anywhere_give_all_the_rows_or_name_a_line() {
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..3000 {
        let delimiter = rng.choice(["\t", ";", ",", "|", " "]).unwrap();
        let place = rng.usize(..3);
        let mut text = String::new();
        for row in 0..6 {
            let mut cells = if row == 0 {
                vec!["t".to_owned(), "mother".to_owned()]
            } else {
                vec![row.to_string(), format!("0.{row}")]
            };
            let note =
                if rng.u8(..4) == 0 { rng.choice(["\"", "\"dim", "5\"", "\"a\"b", "\"\"\""]).unwrap() } else { "note" };
            cells.insert(place, note.to_owned());
            text += &(cells.join(delimiter) + "\n");
        }
        text.truncate(text.len() - rng.usize(..2));
        match mother(text.as_bytes(), None) {
            Ok(data) => assert_eq!(data.curves[0].points.len(), 5, "{text}"),
            Err(error) => assert!(error.message().starts_with("line "), "{text}\n{error}"),
        }
    }
    let long_note = "t,mother,note\n1,0.5,\"out of focus,\nfor 2 frames\"\n2,0.25,\"dim\n";
    assert_eq!(mother(long_note.as_bytes(), None).unwrap().curves[0].points.len(), 2);
}

#[test]
fn a_spread_is_found_by_its_name_or_its_place() {
    use ErrorBar::{Deviation, StandardError};
    let cases = [
        ("t,mother,a,mother_sem,b", Some((StandardError, 4.0))),
        ("t,mother,Mother S.E.M.,a,b", Some((StandardError, 3.0))),
        ("t,mother,a,b,mother (SE)", Some((StandardError, 5.0))),
        ("t,mother,mother_se,SD mother,b", Some((Deviation, 4.0))),
        ("t,mother,n,Standard Error,b", Some((StandardError, 4.0))),
        ("t,mother,SEM,± SD,b", Some((Deviation, 4.0))),
        ("t,sd,mother,,", Some((Deviation, 2.0))),
        ("t,bud,sd,mother,sd", Some((Deviation, 5.0))),
        ("t,mother,bud,sd,b", None),
    ];
    for (header, expected) in cases {
        let curve = &mother(format!("{header}\n1,2,3,4,5\n").as_bytes(), None).unwrap().curves[0];
        assert_eq!(curve.error_bar.zip(curve.points[0].error_bar), expected, "{header}");
    }
    let both = ["mother".to_owned(), "bud".to_owned()];
    let data = Measurements::from_bytes(b"t,mother,sem,bud\n1,2,3,4\n", None, &both, 9.0).unwrap();
    assert!(data.curves[0].error_bar.is_none() && data.notes[0].starts_with("warning: no curve is weighted"));
    assert_refused(Measurements::from_bytes(b"t,mother,mother_sd,bud\n1,2,3,4\n", None, &both, 9.0), "`bud_sd`");
}

#[test]
fn rows_that_are_no_measurements_are_left_out_with_a_note() {
    let data =
        mother(b"t,mother,sd\n1,0.5,0.1\n2,1,1e-17\n3,0.7,0.1\n,0.8,0.1\n\nMean,0.7,\nsee p. 2, top\n", None).unwrap();
    assert_eq!(data.curves[0].points.iter().map(|point| point.time).collect::<Vec<_>>(), [1.0, 3.0]);
    assert!(["from line 5 on", "at t = 2"].iter().all(|words| data.notes.concat().contains(words)), "{:?}", data.notes);
    assert_refused(mother(b"t,mother\n1,0.5\n,0.6\n3,0.7\n", None), "line 3: the time is missing");
    assert_refused(
        mother(b"t,mother,sd\n1,0.5,0.1\n2,0.6,0\n3,0.7,0.1\n", None),
        "line 3: `sd` is missing or not positive",
    );
}

#[test]
fn headings_are_read_as_they_are_meant() {
    use ErrorBar::{Deviation, StandardError};
    let cases = [
        ("t,mother,Std. Deviation,a", 2.0, Some((Deviation, 3.0))),
        ("t,mother,Std. Error of Mean,a", 2.0, Some((StandardError, 3.0))),
        ("t,mother,SD of the mean,a", 2.0, Some((StandardError, 3.0))),
        ("t,mother,STDEV.S,a", 2.0, Some((Deviation, 3.0))),
        ("t,mother,+/- SD,a", 2.0, Some((Deviation, 3.0))),
        ("t,mother mean,a,mother mean SD", 2.0, Some((Deviation, 4.0))),
        ("t,mother,,a\n,mean,SD,", 2.0, Some((Deviation, 3.0))),
        ("t,mother,,a\ns,SEM,Mean,", 3.0, Some((StandardError, 2.0))),
        ("t,mother,sd,a\ns,1/um2,1/um2,", 2.0, Some((Deviation, 3.0))),
        ("t,mother,SD/mean,SD", 2.0, Some((Deviation, 4.0))),
        ("t,mother,SD/sqrt(n),mother_sd (%)", 2.0, None),
        ("t,mother (%),SD (%),a", 2.0, Some((Deviation, 3.0))),
        ("t,mother/a,mother/au,a", 3.0, None),
    ];
    for (header, value, error_bar) in cases {
        let curve = &mother(format!("{header}\n1,2,3,4\n").as_bytes(), None).unwrap().curves[0];
        assert_eq!(
            (curve.points[0].value, curve.error_bar.zip(curve.points[0].error_bar)),
            (value, error_bar),
            "{header}"
        );
    }
    let spaced = mother(b"Time (s)  mother [au]  SD\n1 2 3\n", None).unwrap();
    assert_eq!(spaced.curves[0].points, [Measurement { time: 1.0, value: 2.0, error_bar: Some(3.0), line: 2 }]);
}

#[test]
fn numbers_that_are_passed_over_get_a_warning() {
    let cases = [
        ("id,t,mother\n#1,1,2\nb,2,3\n", "left out 1 rows that begin with `#`, from line 2 on"),
        ("t,mother,,\n1,2,3,4\n", "numbers without a heading, as in column 3"),
        ("t,mother\nmin,au\n1,2\n", "times are in `min`"),
    ];
    for (text, words) in cases {
        let notes = mother(text.as_bytes(), None).unwrap().notes;
        assert!(notes.iter().any(|note| note.starts_with("warning") && note.contains(words)), "{notes:?}");
    }
    assert_eq!(mother(b"id,t,mother\n#1,1,2\n#2,2,3\n", None).unwrap().curves[0].points.len(), 2);
}

#[test]
fn a_curve_never_takes_the_times_of_another() {
    for header in ["time,mother,time (s),bud", "time,mother,time.1,bud"] {
        assert!(read(format!("{header}\n1,2,3,4\n").as_bytes()).unwrap_err().to_string().contains("its times in"));
        assert_eq!(read(format!("{header}\n1,2,1,4\n").as_bytes()).unwrap(), [[(1.0, 2.0)], [(1.0, 4.0)]]);
    }
}

/// A workbook with these sheets, each given by its name and the XML of its rows.
fn workbook(sheets: &[(&str, &str)]) -> Vec<u8> {
    const RELATIONS: &str = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    let mut add = |name: &str, text: String| {
        archive.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(text.as_bytes()).unwrap();
    };
    let mut names = String::new();
    let mut targets = String::new();
    for (index, (name, rows)) in sheets.iter().enumerate() {
        names += &format!(r#"<sheet name="{name}" sheetId="{index}" r:id="r{index}"/>"#);
        targets +=
            &format!(r#"<Relationship Id="r{index}" Type="{RELATIONS}/worksheet" Target="worksheets/{index}.xml"/>"#);
        add(&format!("xl/worksheets/{index}.xml"), format!("<worksheet><sheetData>{rows}</sheetData></worksheet>"));
    }
    add(
        "_rels/.rels",
        format!(
            r#"<Relationships><Relationship Id="w" Type="{RELATIONS}/officeDocument" Target="xl/workbook.xml"/></Relationships>"#
        ),
    );
    add("xl/workbook.xml", format!(r#"<workbook xmlns:r="{RELATIONS}"><sheets>{names}</sheets></workbook>"#));
    add("xl/_rels/workbook.xml.rels", format!("<Relationships>{targets}</Relationships>"));
    archive.finish().unwrap().into_inner()
}

/// A header in row 3, and a row with this cell beside the time.
fn sheet(cell: &str) -> String {
    let text = |place: &str, text: &str| format!(r#"<c r="{place}" t="inlineStr"><is><t>{text}</t></is></c>"#);
    format!(
        r#"<row r="3">{}{}</row><row r="4"><c r="B4"><v>1.250</v></c><c r="C4" {cell}</c></row>"#,
        text("B3", "Time (s)"),
        text("C3", "Mother")
    )
}

#[test]
fn a_workbook_gives_the_sheet_that_is_named_or_that_alone_fits() {
    let first = sheet("><v>0.5</v>");
    let second = sheet("><f>1/4</f><v>0.25</v>");
    let point =
        |data: Measurements| (data.curves[0].points[0].time, data.curves[0].points[0].value, data.notes.concat());
    let one = workbook(&[("notes", ""), ("cell 1", &first)]);
    assert_eq!(
        point(mother(&one, None).unwrap()),
        (1.25, 0.5, "read the sheet `cell 1`, and left out `notes`".to_owned())
    );
    let two = workbook(&[("cell 1", &first), ("cell 2", &second)]);
    assert_eq!(point(mother(&two, Some("cell 2")).unwrap()), (1.25, 0.25, String::new()));
    assert_refused(mother(&two, None), "`sheet: \"cell 1\"`");
    assert_refused(mother(&two, Some("Cell 2")), "did you mean `cell 2`");
    assert_refused(mother(b"t,mother\n1,2\n", Some("cell 1")), "has no sheets");
}

#[test]
fn what_a_workbook_does_not_hold_as_a_number_is_refused() {
    let cases = [
        ("><f>1/4</f><v></v>", "sheet `s`: row 4: the formula in the column `mother` has never been computed"),
        ("><f>1/4</f><v>0</v>", "never been computed"),
        ("t=\"e\"><v>#DIV/0!</v>", "`#DIV/0!` in the column"),
        ("t=\"d\"><v>2026-01-02</v>", "is not a number"),
    ];
    for (cell, words) in cases {
        assert_refused(mother(&workbook(&[("s", &sheet(cell))]), None), words);
    }
    let sound = workbook(&[("s", &sheet("><v>1</v>"))]);
    assert_refused(mother(&sound[..sound.len() / 2], None), "cannot be read as an .xlsx");
    assert_refused(mother(b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", None), "older .xls format");
}

#[test]
fn a_workbook_that_claims_too_much_is_refused() {
    let far_out: String =
        (1..2000).map(|row| format!(r#"<row r="{row}"><c r="XFD{row}"><v>1</v></c></row>"#)).collect();
    assert_refused(mother(&workbook(&[("s", &far_out)]), None), "more than 256 MiB");
    let mut lying = workbook(&[("s", "")]);
    let directory = lying.windows(4).position(|bytes| bytes == b"PK\x01\x02").unwrap();
    lying[directory + 24..][..4].copy_from_slice(&(3u32 << 30).to_le_bytes());
    assert_refused(mother(&lying, None), "more than 256 MiB");
}
