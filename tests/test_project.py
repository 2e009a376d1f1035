"""The project as it is installed."""

import os
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv

import pytest
from ruamel.yaml import YAML

from tests.support.runs import ROOT


def test_the_conda_environment_agrees_with_pyproject():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    environment = YAML(typ="safe").load(ROOT / "environment.yml")
    *packages, from_pip = environment["dependencies"]
    expected = [f"python{project['requires-python']}", *project["dependencies"], "pip"]
    assert sorted(packages) == sorted(expected)
    assert from_pip == {"pip": ["--editable ."]}
    assert environment["channels"][0] == "conda-forge"


def call(*command, cwd):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("route", ["wheel", "git"])
def test_installed_outside_the_checkout_it_runs(tmp_path, route):
    source, home, work = tmp_path / "source", tmp_path / "venv", tmp_path / "work"
    for name in ("pipeline", "tadm_core", "workflows"):
        shutil.copytree(ROOT / name, source / name)
    for path in [*ROOT.glob("LICENSE*"), *ROOT.glob("*.*")]:
        if path.is_file() and path.name != ".git":
            shutil.copy(path, source)
    if route == "wheel":
        call(sys.executable, "-m", "build", "--wheel", "--no-isolation", cwd=source)
        (target,) = source.glob("dist/*.whl")
    elif shutil.which("git"):
        call("git", "init", cwd=source)
        call("git", "add", ".", cwd=source)
        call("git", "-c", "user.name=test", "-c", "user.email=", "commit", "-m", "all", cwd=source)
        target = f"git+{source.as_uri()}"
    else:
        pytest.skip("needs git")

    # The dependencies are borrowed, so that no network is needed. The checkout is not.
    venv.create(home)
    (packages,) = home.glob("lib/python*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    python, tadm = home / "bin" / "python", home / "bin" / "tadm"
    offline = ["--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed"]
    call(python, "-m", "pip", "install", *offline, target, cwd=tmp_path)
    shutil.rmtree(source)

    work.mkdir()
    assert call(python, "-c", "import tadm_core; print(tadm_core.__file__)", cwd=work).startswith(
        str(packages)
    )
    (work / "pipeline.py").write_text("raise SystemExit('a script of the user')")
    if route == "wheel":
        for file in (ROOT / "workflows").glob("*.yaml"):
            call(tadm, "init", file.stem, cwd=work)
            planned = call(tadm, "plan", file.name, "--cluster", "slurm", cwd=work)
            assert "to do" in planned
            assert "will not fit" not in planned
        call(tadm, "init", "explore", cwd=work)
        assert (work / "explore.ipynb").exists()
        call(tadm, "report", "cubes/integrable.zarr", cwd=work)
        assert (work / "cubes" / "report" / "index.html").exists()
    call(tadm, "init", cwd=work)
    printed = call(tadm, "run", "quickstart.yaml", "--only", "L=9,D=4", "--workers", "1", cwd=work)
    assert "4 done, 0 failed" in printed
    assert (work / "runs" / "quickstart" / "results.zarr").is_dir()
