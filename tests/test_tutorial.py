import os
import re
import subprocess
import sys
from pathlib import Path

from support import PATIENCE, ROOT


def test_the_tutorial_runs_and_prints_what_it_shows():
    text = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    shells = {"sh": ["sh", "-ec"], "python": [sys.executable, "-c"]}
    printed = None
    for language, code in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if language == "toml":
            Path("tour.toml").write_text(code)
        elif language == "text":
            assert printed == code
        else:
            run = subprocess.run(
                [*shells[language], code], capture_output=True, text=True, timeout=PATIENCE, env=env
            )
            assert run.returncode == 0, run.stderr
            printed = run.stdout
    for name in (
        "region.csv",
        "map.pdf",
        "rates.svg",
        "tour.html",
        "runs.png",
        "momentum.png",
        "worst.png",
        "tuning.png",
    ):
        assert Path(name).stat().st_size
