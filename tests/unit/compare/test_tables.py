"""A comparison's verdict, tables and pages."""

import pytest
from click.testing import CliRunner

from npc._cli.compare import command
from npc._compare.results import Comparison, Row, Settings, Trial
from npc._compare.tables import markdown, tables
from npc._compare.user_page import update_page
from npc._experiments.results import provenance
from npc.coding import InputError

MACHINE = provenance()  # once, as it holds the load average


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
    return Comparison(**MACHINE, congestion="cubic", settings=settings, rows=rows)


def test_the_table_has_median_and_range():
    assert tables(comparison())["Packets lost"][1] == [
        ["Duplication (1+1)", "2 (1 to 9)", "no recovery"],
        ["Protection code, t=1", "0", "7"],
    ]
    assert r"MPTCP is left out: \<none\>" in markdown(comparison())


def test_the_headline_has_the_gap_beside_the_loss():
    results = comparison()
    results.rows[2].trials[0] = results.rows[2].trials[0].model_copy(update={"longest_gap_ms": 4.6})
    assert "| Protection code, t=1 | 0 lost, 5 ms | 7 lost, 0 ms |" in markdown(results, everything=False)
    assert "| Duplication (1+1) | 2 lost, 0 ms | no recovery |" in markdown(results, everything=False)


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
