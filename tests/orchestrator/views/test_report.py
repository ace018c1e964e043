import html
import json
import os
import re
import subprocess

import numpy as np
import pytest
from commands import linkgasp
from matplotlib.figure import Figure
from processes import need

from orchestrator import Campaign, plots
from simulators import Model, System

NASTY = "<script>document.title='ran'</script> $\\frac$ [/red]"


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    def f(x):
        if x > 0.8:
            raise ValueError(NASTY)
        return np.sin(5 * x)

    system = System({"x": (0, 1)}, [Model(NASTY, f, outputs=["<b>$y^$"])])
    return Campaign(system, tmp_path_factory.mktemp("awkward"), initial=6).run(9, inline=True)


def axes():
    return Figure().subplots()


def test_a_real_browser_shows_the_report_offline_with_users_text_as_text(awkward, tmp_path):
    need("chromium")
    linkgasp("report", awkward.directory, "-o", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert not re.search(r'(src|href)="(?!data:)', page)
    # The report forbids scripts, so a page around it looks at what the browser made of it.
    (tmp_path / "look.html").write_text(
        '<iframe src="report.html" onload="const d = this.contentDocument; document.body.textContent = JSON.stringify('
        '[d.title, d.scripts.length, [...d.images].map(i => i.naturalWidth), d.body.textContent])"></iframe>'
    )
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", "--host-resolver-rules=MAP * ~NOTFOUND"]
    flags += [
        "--allow-file-access-from-files",
        f"--user-data-dir={tmp_path}/profile",
        *["--no-sandbox"] * (os.geteuid() == 0),
    ]
    dom = subprocess.run(
        ["chromium", *flags, "--dump-dom", (tmp_path / "look.html").as_uri()],
        capture_output=True,
        text=True,
        timeout=120,
    )
    title, scripts, widths, text = json.loads(html.unescape(re.search("<body>(.*)</body>", dom.stdout, re.DOTALL)[1]))
    assert title.startswith("Campaign") and scripts == 0
    assert len(widths) == 7 and min(widths) > 0
    assert f"ValueError: {NASTY}" in text


def test_the_terminal_and_notebooks_show_users_text_as_text(awkward):
    assert "[/red]" in linkgasp("status", awkward.directory).stdout
    for shown in (awkward._repr_html_(), awkward.emulator._repr_html_()):
        assert "&lt;script&gt;" in shown and "<script>" not in shown


def test_a_campaign_with_no_runs_has_a_report(finished, tmp_path):
    Campaign(finished.system, tmp_path).report(tmp_path / "r.html")
    assert "no emulator yet" in (tmp_path / "r.html").read_text()


def test_the_design_plot_tells_runs_apart(awkward):
    runs = awkward.runs()
    drawn = {line.get_label(): sorted(line.get_xdata()) for line in plots.design(awkward, NASTY, axes()).lines}
    assert drawn["failed"] == sorted(runs.x.values[runs.x > 0.8])
    assert drawn["initial"] == sorted(runs.x.values[(runs.x <= 0.8) & (runs.origin == "initial")])


def test_plots_draw_the_campaigns_own_numbers(finished):
    status = finished.status()
    assert [line.get_ydata()[-1] for line in plots.allocation(finished, axes()).lines] == [
        m["ok"] for m in status["models"].values()
    ]
    assert plots.convergence(finished, axes()).lines[0].get_xydata()[-1].tolist() == [30, status["errors"]["y"]]
    x, y = plots.profile(finished.emulator, "x1", axes(), at={"x2": 0.5}).lines[0].get_data()
    assert y == pytest.approx(finished.system.evaluate({"x1": x, "x2": 0.5}).y.values, abs=0.1)
    assert (
        len(plots.leave_one_out(finished.emulator, "w1", axes()).lines[0].get_xdata()) == status["models"]["f1"]["ok"]
    )
    labels = [text.get_text() for text in plots.graph(finished, axes()).texts]
    assert {"w1", "w2"} < set(labels) and f"{status['models']['f3']['share']:.0%}" in " ".join(labels)
