"""Verdicts, tables and reports."""

import csv

import pytest
from click.testing import CliRunner

from npc._cli.compare import command
from npc._experiments._compare_page import update_page
from npc._experiments._compare_tables import markdown, tables
from npc._experiments._comparison import Comparison, Row, Settings, Trial
from npc._experiments._measures import combine
from npc._experiments._page import Page
from npc._experiments._results import provenance, write_csv
from npc._experiments._run import judge
from npc._experiments._scenario import Scenario
from npc._experiments._series import rates
from npc.coding import InputError


def verdicts(expect, figures):
    scenario = Scenario.model_validate({"traffic": [{"kind": "command", "run": "x"}], "expect": expect})
    return [check["passed"] for check in judge(scenario, figures, [figures])]


def test_expectations():
    assert verdicts({"lost": 0, "sent": {"min": 5, "max": 9}}, {"lost": 0, "sent": 9}) == [True, True]
    assert verdicts({"lost": 0, "sent": {"min": 5}}, {"lost": 1, "sent": 4}) == [False, False]
    assert verdicts({"delay_max_ms": {"max": 1}}, {}) == [False]
    assert verdicts({"report_ms": {"max": 9}}, {"report_ms": 1, "unreported": 1}) == [False]


def test_a_command_must_succeed_unless_it_is_expected_to_fail():
    assert verdicts({}, {"failed": 1}) == [False]
    assert verdicts({"failed": 1}, {"failed": 1}) == [True]


def test_counts_add_up_and_the_worst_time_stands():
    flows = [{"lost": 1, "longest_gap_ms": 3}, {"lost": 2, "longest_gap_ms": 2}, {"failed": 0}]
    assert combine(flows) == {"lost": 3, "failed": 0, "longest_gap_ms": 3}


def test_arrivals_are_spread_over_their_time():
    assert rates([(-1, 1, 8), (0.7, 0.7, 1), (9, 9, 5)], 0, 1.7, 0.5) == [4, 6, 0]


def test_no_cell_is_a_formula(tmp_path):
    cells = ["=1+1", " @SUM(A1)", "-2+3", "x;=1", "\t+1", "-1.5", -2, "Köln, a"]
    write_csv(tmp_path / "t.csv", [{"=key": cell} for cell in cells])
    with (tmp_path / "t.csv").open(newline="", encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    assert header == ["version", "'=key"]
    assert [row[1] for row in rows] == [
        "'=1+1",
        "' @SUM(A1)",
        "'-2+3",
        "x;'=1",
        "'\t'+1",
        "-1.5",
        "-2",
        "Köln, a",
    ]


def test_text_stays_text_in_a_page(tmp_path):
    page, hostile = Page("<script>", tmp_path), "</pre><script>{{ 6 * 7 }}"
    page.add("code", hostile)
    page.table([hostile], [[hostile]], folded=hostile)
    page.write(provenance())
    html = (tmp_path / "report.html").read_text()
    assert "<script" not in html
    assert html.count("{{ 6 * 7 }}") == 4


def trial(case, lost, recovered=True):
    zeros = dict.fromkeys(Trial.model_fields, 0)
    paths = [1, 2] if case == "two-cuts" else [1]
    return Trial(**zeros | {"case": case, "paths": paths, "lost": lost, "recovered": recovered, "series": []})


def comparison(lost_by_the_code=0):
    sizes = {"n": 4, "t": 1, "repeats": 3, "rate": 100, "size": 16}
    settings = Settings(network={}, schemes=[], cases=["cut", "two-cuts"], bw=None, sweep=[], **sizes)
    rows = [
        Row(scheme="duplicate", trials=[*(trial("cut", k) for k in (9, 1, 2)), trial("two-cuts", 80, False)]),
        Row(scheme="mptcp", skipped="<none>"),
        Row(scheme="npc", t=1, trials=[trial("cut", lost_by_the_code), trial("two-cuts", 7)]),
    ]
    return Comparison(**provenance(), congestion="cubic", settings=settings, rows=rows)


def test_the_table_has_median_and_range():
    assert tables(comparison())["Packets lost"][1] == [
        ["Duplication (1+1)", "2 (1 to 9)", "no recovery"],
        ["Protection code, t=1", "0", "7"],
    ]
    assert r"MPTCP is left out: \<none\>" in markdown(comparison())


def test_only_a_loss_within_t_breaks_the_promise():
    assert comparison().broken_promises() == []
    assert comparison(3).broken_promises() == ["Protection code, t=1, carrier loss: 3 packets lost"]


def test_a_page_gets_new_tables_and_plots_and_keeps_the_rest(tmp_path):
    page, start, end = tmp_path / "README.md", "A\n<!-- npc compare -->\n", "<!-- end of npc compare -->\n"
    images = "![](images/comparison.png) ![](images/own.png)\n"
    page.write_text(f"{start}old\n{end}{images}")
    (tmp_path / "comparison.png").write_bytes(b"new")
    update_page(page, comparison(), tmp_path)
    assert page.read_text() == start + markdown(comparison(), everything=False) + end + images
    assert [file.read_bytes() for file in (tmp_path / "images").iterdir()] == [b"new"]
    page.write_text("no markers")
    with pytest.raises(InputError, match="no place for the table"):
        update_page(page, comparison(), tmp_path)


def test_an_updated_page_keeps_its_encoding_and_line_ends(tmp_path):
    start, end = "Жизнь\r\n<!-- npc compare -->\r\n".encode("cp1251"), b"<!-- end of npc compare -->\r\n"
    (page := tmp_path / "page.md").write_bytes(start + end)
    update_page(page, comparison(), tmp_path)
    table = markdown(comparison(), everything=False).replace("\n", "\r\n")
    assert page.read_bytes() == start + table.encode() + end


def test_saved_results_are_read_back_and_others_refused(tmp_path):
    file, results = tmp_path / "results.json", comparison()
    file.write_text(results.model_dump_json(), encoding="utf-16")
    assert Comparison.load(file) == results
    file.write_text(results.model_dump_json().replace('"version":1', '"version":2'))
    with pytest.raises(InputError, match="version"):
        Comparison.load(file)


def test_saved_results_are_redrawn_and_judged(tmp_path):
    (file := tmp_path / "results.json").write_text(comparison(lost_by_the_code=3).model_dump_json())
    done = CliRunner().invoke(command, ["--redraw", str(file)], standalone_mode=False)
    assert done.return_value == 1
    assert "3 packets lost" in (tmp_path / "report.html").read_text()
