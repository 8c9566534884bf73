"""The page: what it holds, what it must not, and that a browser shows and prints it."""

import shutil
import subprocess

import pytest
from report.helpers import OPTIONS, Page, log_of, power_law, svg_texts

import jaxrel as jr
from jaxrel.reporting.analysis import analyse
from jaxrel.reporting.page import render


@pytest.fixture(scope="module")
def html(conditioners):
    return render(conditioners, "Air conditioners")


def test_the_answers_come_first_then_the_assumptions_the_evidence_and_the_caveats(conditioners, html):
    text = Page(html).text
    wanted = [*(each.answer for each in conditioners.answers), "Proschan", "Evidence", "Caveats"]
    places = [text.index(each) for each in wanted]
    assert places == sorted(places)


def test_the_tables_hold_the_results(conditioners, html):
    fit, rows = conditioners.fit, Page(html).rows

    def row(name):
        return [each for each in rows if each[:1] == [name]]

    for name, ends in fit.confint().iterrows():
        assert list(map(float, row(name)[0][2:])) == pytest.approx([fit.params[name], *ends], rel=5e-4)
    assert row(fit.model.name)[0][2] == f"{fit.loglik:,.1f}"
    unit, forecast = row("6")
    assert float(unit[2]) == pytest.approx(conditioners.heterogeneity.table["expected"].iloc[5], abs=0.05)
    assert float(forecast[1]) == pytest.approx(conditioners.forecast.table["expected"].iloc[5], abs=0.05)


def test_the_page_needs_nothing_else(html):
    page = Page(html)
    assert len(page.images) == 10 and "Not drawn" not in page.text
    assert "url(" not in html and "@import" not in html
    for tag, attributes in page.tags:
        assert tag not in ("script", "iframe", "object", "embed")
        assert all(attributes.get(name, "data:").startswith("data:") for name in ("src", "href"))


def test_the_same_data_gives_the_same_page(conditioners, html):
    assert render(analyse(conditioners.fleet, **OPTIONS), "Air conditioners") == html


def test_users_text_stays_text():
    names = ["<script>", "{{ 7*7 }}", "$x_$", '"><i onclick=a>', "泵\x07一"]
    log = power_law(0, [50, 10, 10, 10, 10], names=names).to_frame().assign(**{"<u>site": 1})
    page = Page(render(analyse(jr.read(log, unit="<s>$h$"), model=jr.Model()), "</title><marquee>"))
    assert not {"script", "i", "u", "s", "marquee"} & {tag for tag, _ in page.tags}
    for text in ["System <script> fails", *names[:4], "<u>site", "<s>$h$", "</title><marquee>"]:
        assert text in page.text
    assert {*names[:4], "Age (<s>$h$)"} <= set(svg_texts(page.images[0]))


@pytest.mark.parametrize("failures", [[[], []], [[50.0]], [[20.0, 70.0], []]])
def test_next_to_no_failures_still_make_a_page(failures):
    page = Page(render(analyse(log_of(failures, 100.0)), "Quiet"))
    assert "Too few failures to tell." in page.text and "Not drawn" not in page.text
    assert "nan" not in page.text.lower().replace("maintenance", "")


@pytest.mark.skipif(not (shutil.which("chromium") and shutil.which("pdftotext")), reason="needs Chromium")
def test_chromium_prints_the_answers_on_the_first_page_and_shows_the_figures(conditioners, html, tmp_path):
    page, pdf = tmp_path / "report.html", tmp_path / "report.pdf"
    page.write_text(html, encoding="utf-8")
    flags = ["--no-sandbox", "--headless", "--disable-gpu", "--disable-background-networking"]
    flags += [f"--user-data-dir={tmp_path / 'profile'}", "--no-pdf-header-footer", f"--print-to-pdf={pdf}"]
    subprocess.run(["chromium", *flags, page.as_uri()], check=True, capture_output=True, timeout=180)
    text = subprocess.run(["pdftotext", pdf, "-"], check=True, capture_output=True, text=True).stdout
    pages = [" ".join(each.split()) for each in text.split("\f")[:-1]]
    assert len(pages) <= 5
    assert all(each.verdict in pages[0] for each in conditioners.answers)
    assert "Exponential quantile" in " ".join(pages)  # an axis label, so the images were drawn
