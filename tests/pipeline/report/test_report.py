"""`tadm report` on a half-finished campaign, read back and opened in a real browser."""

import csv
import os
import shutil

import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from playwright.sync_api import sync_playwright

import pipeline
from tests.support.runs import SMALL, Lab

pytestmark = pytest.mark.xdist_group("report")

MARKUP, FORMULA, SCRIPT = "<b>=1+1", "=2+2", '$ψ_$ 上, "<script>alert(1)</script>'
CAMPAIGN = SMALL | {
    "model": {"name": "ising", "hx": [0.5, 1.0]},
    "L": [6, 7, 8],
    "states": [{"name": MARKUP, "product": ["+x"]}, {"name": SCRIPT, "product": ["+z"]}],
    "operators": [{"name": FORMULA, "terms": [{"ops": "Z", "coeff": "1 / L"}]}],
    "D": [4, 8, 16],
    "measure": ["osee", "profile"],
    "reference": ["exact"],
}


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    lab = Lab(tmp_path_factory.mktemp("report"))
    lab.campaign(CAMPAIGN)
    lab.faults({"L": 7, "D": 16, "do": "raise"})
    assert lab.run("--only", "L=6", "--only", "L=7,hx=1", "--workers", 1).returncode == 1
    figures = lab.out / "report" / "figures"
    figures.mkdir(parents=True)
    for name in ("osee-operator_osee-1.png", "mine.png"):
        (figures / name).touch()
    done = lab.tadm("report", "out")
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.endswith("\nThe report is out/report/index.html\n")
    assert "Failed" in done.stdout
    yield lab
    lab.close()


def test_the_figures_that_apply_are_files_and_stale_ones_go(lab):
    names = [
        *("scan-hx-expectation", "scaling-expectation", "profile", "osee-osee", "history-history"),
        *("convergence-expectation", "convergence-norm_ratio", "convergence-q"),
        *("scan-hx-answer", "scaling-answer", "limit", "evidence", "profile-answer_profile"),
    ]
    expected = {f"{name}-1.{suffix}" for name in names for suffix in ("png", "pdf")}
    assert {path.name for path in (lab.out / "report/figures").iterdir()} == {*expected, "mine.png"}


def test_the_csv_is_the_cube_and_holds_no_formula(lab):
    path = lab.out / "report" / "results.csv"
    table, cube = pd.read_csv(path), pipeline.open_results(lab.out)
    assert set(table.state) == {MARKUP, SCRIPT}
    assert set(table.operator) == {"'" + FORMULA}
    assert table.status.value_counts().to_dict() == {"pending": 18, "done": 16, "failed": 2}
    assert_allclose(table.expectation, cube.expectation.values.ravel(), rtol=1e-14)
    with path.open(encoding="utf-8-sig", newline="") as file:
        cells = [cell for row in csv.reader(file, quoting=csv.QUOTE_NONNUMERIC) for cell in row]
    assert not [cell for cell in cells if isinstance(cell, str) and cell.startswith(tuple("=+-@"))]


def test_the_page_alone_renders_in_a_browser_without_errors_or_requests(lab, tmp_path):
    asked_for = os.environ.get("TADM_TEST_BROWSER")
    executable = shutil.which(asked_for or "chromium")
    if not executable and not asked_for:
        pytest.skip("needs chromium on PATH, or its name in TADM_TEST_BROWSER")
    address = shutil.copy(lab.out / "report" / "index.html", tmp_path / "alone.html").as_uri()
    trouble, requests = [], []
    with sync_playwright() as playwright:
        offline = ["--host-resolver-rules=MAP * ~NOTFOUND", "--disable-quic"]
        page = playwright.chromium.launch(executable_path=executable, args=offline).new_page()
        for event in ("console", "pageerror", "dialog", "requestfailed"):
            page.on(event, lambda what: trouble.append(what))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(address)

        assert page.inner_text("#summary").startswith("Points: 16 done, 2 failed, 18 pending.")
        assert page.locator("b, script").count() == 0
        failed = page.locator("#failed tbody tr").first.locator("td").all_inner_texts()
        cause = "ArithmeticError: a fault that the test asked for"
        assert failed == ["average", "1", "7", MARKUP, "mpo_T-", "16", cause]
        header = page.locator("#states th").all_inner_texts()
        cells = page.locator("#states tbody tr").nth(1).locator("td").all_inner_texts()
        shown = dict(zip(header, cells, strict=True))
        assert (shown["state"], shown["operator"]) == (SCRIPT, FORMULA)
        point = pipeline.open_results(lab.out).sel(hx=0.5, L=6, state=SCRIPT)
        value, bar = map(float, shown["estimate"].split(" ± "))
        assert bar == pytest.approx(point.estimate_error.item(), rel=0.05)
        assert value == pytest.approx(point.estimate.item(), abs=bar / 10)
        widths = page.eval_on_selector_all("img", "images => images.map(i => i.naturalWidth)")
        assert len(widths) == 13
        assert min(widths) > 500
        page.set_viewport_size({"width": 400, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= 400
    assert trouble == []
    assert [url for url in requests if not url.startswith("data:")] == [address]


def test_a_cube_alone_and_without_results_gets_a_report_too(lab, tmp_path):
    cube = pipeline.open_results(lab.out, CAMPAIGN | {"L": 9})
    cube.to_zarr(tmp_path / "empty.zarr", zarr_format=2)
    assert lab.tadm("report", tmp_path / "empty.zarr").returncode == 0
    page = (tmp_path / "report" / "index.html").read_text(encoding="utf-8")
    assert "12 pending" in page
    assert "There is nothing to draw yet." in page


@pytest.mark.slow
def test_a_damaged_record_is_named(run, tmp_path):
    run(SMALL | {"states": ["up"], "D": 4})
    record = min((tmp_path / "out").glob("records/*.pack"))
    record.write_text("{")
    done = Lab(tmp_path).tadm("report", "out")
    assert done.returncode == 0
    assert f"Damaged files (the next run computes them again):\n  {record}\n" in done.stdout


def test_a_foreign_dataset_is_refused(lab, tmp_path):
    xr.Dataset({"a": 1}).to_zarr(tmp_path / "other.zarr", zarr_format=2)
    done = lab.tadm("report", tmp_path / "other.zarr")
    assert (done.returncode, "no cube of tadm" in done.stderr) == (2, True)
    assert not (tmp_path / "report").exists()


def test_a_folder_that_holds_no_run_is_refused(lab):
    done = lab.tadm("report", "nowhere")
    assert (done.returncode, done.stdout) == (2, "")
    assert "does not exist" in done.stderr
    assert not (lab.folder / "nowhere").exists()
