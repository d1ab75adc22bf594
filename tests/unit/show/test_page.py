from npc._experiments.results import provenance
from npc._show.page import Page


def test_text_stays_text_in_a_page(tmp_path):
    page, hostile = Page("<script>", tmp_path), "</pre><script>{{ 6 * 7 }}"
    page.add("code", hostile)
    page.table([hostile], [[hostile]], folded=hostile)
    page.write(provenance())
    html = (tmp_path / "report.html").read_text()
    assert "<script" not in html
    assert html.count("{{ 6 * 7 }}") == 4
