"""A model in a notebook, its sections, and the page."""

import json
import os
import shutil
import subprocess

import matplotlib
import numpy as np
import pytest
from double_well import Overdamped
from matplotlib.figure import Figure
from studies import summarised

import memkern
from memkern.base import progress
from memkern.equation import landmarks
from memkern.estimation.model.model import solution_of
from memkern.frames.inputs import as_runs
from memkern.presentation import page
from memkern.presentation.figures import diffusivity, fig2_sections, style, validation

NAME = "<img src=x onerror=\"document.title='run'\">"


@pytest.fixture(scope="module")
def runs():
    return Overdamped().runs(4, 30_000, 0.01, seed=1)


@pytest.fixture(scope="module")
def model(runs, fit):
    return fit(runs, 0.01, 0.1, form="diffusive", blocks=4)


def test_the_sections_are_at_the_wells_and_the_barrier(model, plain, fit):
    np.testing.assert_allclose(landmarks.sections(solution_of(model))[0], [-1, 0, 1], atol=0.11)
    np.testing.assert_allclose(landmarks.sections(solution_of(fit(plain, 0.02, 0.2)))[0], [-0.64, 0, 0.64], atol=0.06)


def test_plot_and_table(model, bent, fit):
    axes = Figure().subplots(3)
    assert model.plot(axes) is axes and [len(axis.collections) for axis in axes] == [1, 3, 3]
    np.testing.assert_allclose(axes[0].lines[0].get_ydata(), model.pmf(axes[0].lines[0].get_xdata()))
    two = fit(np.c_[bent[0], bent[1]], 0.02, 0.2, size=4)
    assert [axis.get_ylabel() for axis in two.plot()] == ["PMF", "K", "friction"]
    assert "mean K(0)" in two._repr_html_() and "few_blocks" in model._repr_html_()
    with pytest.raises(memkern.InputError, match="three"):
        model.plot(axes[0])


def test_a_long_fit_shows_progress_only_in_a_terminal(runs, fit, monkeypatch, capsys):
    monkeypatch.setattr(progress, "SECONDS_BEFORE_BAR", 0)
    fit(runs, 0.01, 0.1)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    fit(runs, 0.01, 0.1)
    assert "━" in capsys.readouterr().err


@pytest.fixture(scope="module")
def summary_page(model, runs, tmp_path_factory):
    """Return the HTML of a summary with one figure, for a study whose unit of time tries to run a script."""
    tmp_path = tmp_path_factory.mktemp("page")
    model.save(tmp_path / "slow")
    results, numbers = summarised(tmp_path, ["slow"], as_runs(runs, 0.01), states=[-1, 1], units={"time": NAME})
    style.save(lambda: diffusivity.draw(results), [figure := tmp_path / "diffusivity.png"])
    return page.page(numbers, {figure: diffusivity.caption(results)})


@pytest.fixture(scope="module")
def browser():
    """Return the path of Chromium. Without one the test is skipped, unless a browser is required, as in .ci/run."""
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        reason = "summary.html was not opened in a browser, because `chromium` is not on the PATH"
        if os.environ.get("MEMKERN_REQUIRE_BROWSER"):
            pytest.fail(reason)
        pytest.skip(reason)
    return path


def test_the_page_is_whole_and_the_users_text_stays_text(summary_page):
    assert all(words in summary_page for words in ("few_blocks", "Smoluchowski", "long-time diffusivity", "<details>"))
    assert "<img src=x" not in summary_page and "http" not in summary_page


def test_a_browser_shows_the_figure_and_runs_none_of_the_users_text(browser, summary_page, tmp_path):
    probe = "document.body.innerText = JSON.stringify([document.title, [...document.images].map(i => i.naturalWidth)])"
    file = tmp_path / "page.html"
    file.write_text(f"{summary_page}<script>onload = () => {probe}</script>", encoding="utf-8")
    options = ["--headless", "--disable-gpu", "--no-first-run", "--dump-dom", f"--user-data-dir={tmp_path / 'profile'}"]
    options += ["--disable-background-networking", "--disable-component-update", "--disable-quic", "--disable-sync"]
    if os.geteuid() == 0:
        options.append("--no-sandbox")  # Chromium does not start as root otherwise.
    result = subprocess.run([browser, *options, file.as_uri()], capture_output=True, text=True, timeout=120)
    assert result.returncode == 0, result.stderr
    body = result.stdout.partition("<body>")[2].partition("</body>")[0]
    assert json.loads(body) == ["a", [1400]]


def test_long_labels_stay_within_the_figure(model, runs, tmp_path):
    name, label = "a_model_with_a_name_that_goes_on_and_on_and_on", "distance between the centres of mass " * 3
    model.save(tmp_path / name)
    results, _ = summarised(tmp_path, [name], as_runs(runs, 0.01), labels=[label], validate=False)
    for module in (diffusivity, fig2_sections, validation):
        with matplotlib.rc_context(style.RC_PARAMS):
            figure = module.draw(results)
        style.save(lambda figure=figure: figure, [tmp_path / "figure.png"])
        drawn, (width, height) = figure.get_tightbbox(), figure.get_size_inches()
        assert min(drawn.x0, drawn.y0, width - drawn.x1, height - drawn.y1) > -0.01
        assert all(axis.get_position().width > 0.35 for axis in figure.axes)
