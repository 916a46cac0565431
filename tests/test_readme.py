"""The README's commands run as they stand, and its links and those of the manual lead somewhere."""
import os
import re
import shlex
import subprocess

import numpy as np
import PIL.Image

import support

README = (support.ROOT / "README.md").read_text()


def test_commands(tmp):
    (tmp / "build").symlink_to(support.BUILD)
    (tmp / "app").symlink_to(support.BUILD / "tests" / "programs" / "allen_cahn")
    commands = [shlex.split(line, comments=True) for line in re.findall(r"^    (\S.*)", README, re.M)]
    assert len(commands) >= 5
    for words in commands:
        if words == ["make", "run"]:
            with support.cores(2):
                done = subprocess.run([*words, f"BUILD={os.environ['EXPRK_BUILD']}"], cwd=support.ROOT, check=True,
                                      capture_output=True, text=True)
            assert "status: finished" in done.stdout
        elif words[:2] == ["mpiexec", "-n"]:
            support.run(words[3], words[4:], words[2], cwd=tmp)
        elif words != ["make", "test"]:
            subprocess.run(words, cwd=tmp, check=True, capture_output=True)
    pixels = np.asarray(PIL.Image.open(tmp / "u.png").convert("L"), float)
    height, width = pixels.shape
    assert pixels[height // 4:3 * height // 4, int(0.78 * width):int(0.88 * width)].std() > 25  # the last panel


def test_the_printed_model_is_the_one_that_runs(tmp):
    for page in README, (support.ROOT / "docs" / "driver.md").read_text():
        assert f"```\n{(support.ROOT / 'models' / 'schnakenberg.model').read_text()}```" in page


def test_links(tmp):
    for page in support.ROOT / "README.md", *(support.ROOT / "docs").glob("*.md"):
        for target in re.findall(r"\]\(([\w./-]+)[#)]", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
