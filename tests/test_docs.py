"""The manual's commands and code run as they are printed."""

import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
from support import ROOT

import dist_loewner as dl


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.fixture
def checkout(here):
    for name, target in (("scripts", ROOT / "scripts"), ("docs", ROOT / "docs"), (".venv", sys.prefix)):
        os.symlink(target, here / name)
    return here


def run(script):
    environment = os.environ | {"DIST_LOEWNER_VENV": sys.prefix}
    done = subprocess.run(["bash", "-ec", script], env=environment, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_tutorial_ends_in_a_settled_step(checkout):
    if not shutil.which("ngspice"):
        pytest.skip("ngspice is not installed")
    output = run("".join(blocks("docs/tutorial.md", "sh")))
    assert "enforcing passivity took the error" in output and "passivity  passive" in output
    peak, settled = (float(re.search(rf"{name}\s*=\s*(\S+)", output)[1]) for name in ("peak", "settled"))
    assert 1.05 < peak < 1.2 and 0.98 < settled < 1


def test_the_guide_to_judging_a_fit_finds_what_it_says(checkout):
    output = run("exec 2>&1\n" + "".join(blocks("docs/judging.md", "sh")))
    assert output.index("the response is lost") < output.index("weights    auto: relative to the size")
    assert "order      3 " in output and "not supported by the data" in output


def follow(page):
    """A guide's output, and the variables that its code leaves."""
    output, scope = run("".join(blocks(page, "sh"))), {}
    exec("".join(blocks(page, "python")), scope)
    return output, scope


def test_the_guide_to_a_channel_ends_in_a_passive_differential_model(checkout):
    output, _ = follow("docs/channel.md")
    assert "2 x 2 S parameters (100 ohm)" in output and "passivity  passive" in output
    assert float(re.search(r"error +(\S+) against", output)[1]) <= 2e-3 and (checkout / "channel.cir").exists()


def test_the_guide_to_an_impedance_finds_the_cells_elements(checkout):
    output, scope = follow("docs/impedance.md")
    assert "the minus undone" in output and "relative to the size" in output
    assert [*scope["resistances"], scope["series"]] == pytest.approx([300, 50, 20], rel=0.01)


def test_the_guide_to_a_structure_finds_the_frames_modes(checkout):
    modes = follow("docs/structure.md")[1]["modes"]
    squares, shapes = np.linalg.eigh(4e3 * np.array([[2, -1, 0], [-1, 2, -1], [0, -1, 1]]))
    assert modes.natural_frequencies == pytest.approx(np.sqrt(squares), rel=1e-3) and modes.supported.all()
    assert modes.shapes[0] == pytest.approx(shapes[:, 0] / shapes[2, 0], abs=0.01)


def test_the_guide_to_many_files_finds_the_part_that_is_out_of_tune(checkout):
    output, scope = follow("docs/many.md")
    assert "6: 6 ok" in output and scope["odd"].file == "parts/part4.s2p" and scope["odd"].skipped


def test_the_guide_to_sweeps_ends_in_a_model_by_each_way(checkout):
    output, scope = follow("docs/sweeps.md")
    assert all(dl.load(f"{name}.npz").report["tol_met"] for name in ("plate", "line", "cavity"))
    assert "passivity  passive" in output and scope["model"](2j) == pytest.approx(np.exp(-1 - 1j), rel=1e-4)


def test_the_guide_to_the_extensions_finds_what_its_comments_say(checkout, recwarn):
    output, scope = follow("docs/extensions.md")
    assert "order      5; degree 1 in tuning" in output and (checkout / "pencil.png").exists()
    assert scope["model"].natural_frequencies == pytest.approx(1.5) and scope["step"][-1] == pytest.approx(1 / 6, 1e-4)
    assert scope["response"][500:, 0] == pytest.approx(np.exp(-0.05 * np.arange(101)) / 4, rel=1e-2)
    assert scope["pencil"].to_dense("L") @ scope["x"] == pytest.approx(1) and not recwarn


def test_the_readmes_commands_and_code_run(checkout):
    lines = [line for block in blocks("README.md", "sh") for line in block.splitlines()]
    output = run("\n".join(line for line in lines if not line.startswith("scripts/test")))
    assert "100,000 samples" in output and "SLEPc" in output
    scope = {}
    exec("".join(blocks("README.md", "python")), scope)
    assert scope["model"].report["h2_error"] < 2e-10


def test_the_references_code_runs(here):
    scope = {}
    exec("".join(blocks("docs/reference.md", "python")), scope)
    assert scope["model"].poles == pytest.approx([-10])


def test_links_between_pages_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / target if target else page
            titles = re.findall(r"(?m)^#+ (.*)", path.read_text()) if anchor else []
            assert path.exists() and (
                not anchor or anchor in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]
            ), (
                page,
                target,
                anchor,
            )
